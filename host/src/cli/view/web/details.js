// All that is known about the selected event, and about the run at that moment.

/** @import { Item, Payload, Scene } from "./types.js" */
import { byId, element } from "./dom.js";
import { rowOf } from "./list.js";
import { account, counted, lapse, parties, seconds, spellBytes, tone } from "./words.js";

const MOST_WORDS = 6;
const MOST_FAULTS = 3;

/**
 * @param {Payload} payload
 * @returns {[string, string | undefined][]}
 */
function payloadFields({ size, text, hex }) {
  const shown = text === undefined ? (hex?.length ?? 0) / 2 : new TextEncoder().encode(text).length;
  return [
    ["size", size ? `${counted(size, "byte")}${shown < size ? `; the first ${shown} are shown` : ""}` : undefined],
    ["text", text],
    ["bytes", hex?.replace(/../g, "$& ")],
  ];
}

/**
 * @param {Item} item
 * @returns {[string, string | undefined][]} Those without a value are left out.
 */
function fieldsOf(item) {
  const { line, loss } = item;
  switch (line.event) {
    case "call": {
      const values = `${line.args} → ${line.result}`;
      return [
        ["call", `${line.service}#${line.function}`],
        ["provider", line.provider],
        ["arguments", line.args],
        ["result", line.result],
        ["as text", spellBytes(values) === values ? undefined : spellBytes(values)],
        ["trap", line.trap],
        ["cancelled", line.cancelled ? "by its caller" : undefined],
        ["took", lapse(line.at - line.began)],
      ];
    }
    case "packet": {
      const arrival = line.arrives === null ? "" : `${seconds(line.arrives)}, after ${lapse(line.arrives - line.at)}`;
      return [
        [line.what, `${line.from} → ${line.to}`],
        ["arrives", arrival],
        ["not received", loss],
        ...payloadFields(line),
      ];
    }
    case "request":
      return [
        ["request", account(item)],
        ["headers", line.headers.map((header) => header.join(": ")).join("\n")],
        ...payloadFields(line),
      ];
    case "ended":
      return [["ended", line.report ?? account(item)]];
    case "output":
      return [[line.stream, line.line]];
    case "outcome":
      return line.passed ? [["outcome", account(item)]] : line.failures.map(({ message }) => ["failure", message]);
    default:
      return [[line.event, account(item)]];
  }
}

/**
 * @param {Scene} scene
 * @param {(item: Item) => void} select
 */
export function showDetails({ run, past, selected, causes }, select) {
  const panel = byId("details", HTMLElement);
  if (!selected) {
    return panel.replaceChildren(
      element("p", "quiet", "Click an event, or press ↓, to see it here. Press ? for help."),
    );
  }
  const fields = fieldsOf(selected).flatMap(([name, value]) =>
    value
      ? [element("dt", "", name), element("dd", "", element("pre", tone(selected) === "bad" ? "bad" : "", value))]
      : [],
  );
  const heading = element("h2", "", `${parties(selected) || "The run"}, at ${seconds(selected.line.at)}`);
  panel.replaceChildren(heading, element("dl", "", ...fields));

  /** @type {(title: string, items: Item[]) => void} */
  const section = (title, items) => {
    if (items.length > 0) panel.append(element("h2", "", title));
    for (const item of items) {
      const row = rowOf("button", item);
      row.addEventListener("click", () => {
        select(item);
        panel.focus();
      });
      panel.append(row);
    }
  };
  /** @type {(items: Item[], most: number) => Item[]} */
  const latest = (items, most) =>
    items
      .filter((item) => item.index < selected.index)
      .sort((one, other) => other.index - one.index)
      .slice(0, most);
  const faults = run.bands.flatMap(({ start, end }) => (end && end !== start ? [start, end] : [start]));
  section(
    "What each instance had last said",
    latest(
      run.lanes.flatMap((lane) => past.lastWords(lane, selected) ?? []),
      MOST_WORDS,
    ),
  );
  section("The latest faults", latest(faults, MOST_FAULTS));
  section("The chain of messages before it, latest first", [...causes]);
  panel.scrollTop = 0;
}
