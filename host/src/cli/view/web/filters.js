// The menus that hide instances and kinds of event, and the search.

/** @import { Item, Lane, Run } from "./types.js" */
import { byId, element } from "./dom.js";
import { account, parties } from "./words.js";

/** These calls are many, and the messages and requests that they make say the same. */
const PLUMBING = ["wasi:clocks", "wasi:sockets", "wasi:http", "wasi:random", "wasi:logging", "wasi:filesystem"];

/**
 * @param {string} title
 * @param {Map<string, number>} counts
 * @param {Set<string>} hidden
 * @param {() => void} onChange
 * @returns {HTMLElement}
 */
function menu(title, counts, hidden, onChange) {
  const [summary, choices] = [element("summary", ""), element("div", "menu")];
  const details = element("details", "", summary, choices);
  details.name = "filters";
  /** @type {HTMLInputElement[]} */
  const boxes = [];
  const refresh = () => {
    const shown = [...counts.keys()].filter((name) => !hidden.has(name)).length;
    summary.textContent = `${title}: ${shown === counts.size ? "all" : `${shown} of ${counts.size}`}`;
    for (const box of boxes) box.checked = !hidden.has(box.value);
  };
  /** @type {(names: Iterable<string>, isShown: boolean) => void} */
  const choose = (names, isShown) => {
    for (const name of names) hidden[isShown ? "delete" : "add"](name);
    refresh();
    onChange();
  };
  const [all, none] = [element("button", "", "All"), element("button", "", "None")];
  all.addEventListener("click", () => choose(counts.keys(), true));
  none.addEventListener("click", () => choose(counts.keys(), false));
  choices.append(element("span", "joined", all, none));
  for (const [name, count] of counts) {
    const box = Object.assign(element("input", ""), { type: "checkbox", value: name });
    box.addEventListener("change", () => choose([name], box.checked));
    boxes.push(box);
    choices.append(element("label", "", box, ` ${name} `, element("span", "quiet", count.toLocaleString("en"))));
  }
  addEventListener("click", ({ target }) => (details.open &&= target instanceof Node && details.contains(target)));
  addEventListener("keydown", ({ key }) => (details.open &&= key !== "Escape"));
  refresh();
  details.hidden = counts.size === 0;
  return details;
}

export class Filters {
  /**
   * @param {Run} run
   * @param {() => void} onChange
   */
  constructor(run, onChange) {
    this.run = run;
    const instances = new Map(run.lanes.map((lane) => [lane.name, 0]));
    /** @type {[Map<string, number>, Map<string, number>]} */
    const [kinds, services] = [new Map(), new Map()];
    /** @type {(counts: Map<string, number>, name: string) => unknown} */
    const count = (counts, name) => counts.set(name, (counts.get(name) ?? 0) + 1);
    for (const { lane, category, line } of run.items) {
      if (lane) count(instances, lane.name);
      if (category) count(line.event === "call" ? services : kinds, category);
    }
    const hasMore = kinds.has("messages") || [...services.keys()].some((name) => !PLUMBING.includes(name));
    /** @type {Set<string>} */
    this.hiddenLanes = new Set();
    this.hiddenCategories = new Set(hasMore && !run.header.filters ? PLUMBING : []);
    byId("filters", HTMLElement).append(
      menu("Instances", instances, this.hiddenLanes, onChange),
      menu("Events", kinds, this.hiddenCategories, onChange),
      menu("Calls", services, this.hiddenCategories, onChange),
    );
  }

  /** @returns {Lane[]} */
  lanes() {
    return this.run.lanes.filter((lane) => !this.hiddenLanes.has(lane.name));
  }

  /**
   * A search also looks in the kinds of event that are hidden, so that what it does not find is not there.
   * @param {string} query
   * @returns {{ items: Item[], matches: Item[] | null }}
   */
  apply(query) {
    const terms = query.toLowerCase().split(/\s+/).filter(Boolean);
    const inLanes = this.run.items.filter(({ lane }) => !lane || !this.hiddenLanes.has(lane.name));
    const matches = terms.length
      ? inLanes.filter((item) => terms.every((term) => haystackOf(item).includes(term)))
      : null;
    const found = new Set(matches);
    return { items: inLanes.filter((item) => !this.hiddenCategories.has(item.category) || found.has(item)), matches };
  }
}

/**
 * @param {Item} item
 * @returns {string}
 */
function haystackOf(item) {
  const { line } = item;
  const more = line.event === "call" ? `${line.service} ${line.provider}` : line.event === "ended" ? line.report : "";
  return (item.haystack ||= `${parties(item)} ${line.event} ${account(item)} ${item.loss} ${more ?? ""}`.toLowerCase());
}
