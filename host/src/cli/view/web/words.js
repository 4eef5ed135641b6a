// Times and events as text.

/** @import { Item, Payload } from "./types.js" */

/**
 * @param {number} nanoseconds
 * @param {number} digits
 * @returns {string}
 */
export function seconds(nanoseconds, digits = 6) {
  return `${(nanoseconds / 1e9).toFixed(digits)} s`;
}

/**
 * @param {number} nanoseconds
 * @returns {string}
 */
export function lapse(nanoseconds) {
  const [size, unit] = nanoseconds >= 1e9 ? [1e9, "s"] : nanoseconds >= 1e6 ? [1e6, "ms"] : [1e3, "µs"];
  return `${Number((nanoseconds / size).toFixed(2))} ${unit}`;
}

/**
 * @param {number} number
 * @param {string} noun
 * @returns {string}
 */
export function counted(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * Spells out the characters that would break a line or reorder the text around them.
 * @param {string} text
 * @param {number} longest
 * @returns {string}
 */
export function oneLine(text, longest) {
  const start = text.length > longest ? `${text.slice(0, longest)}…` : text;
  return start.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, (character) =>
    character === "\n" ? "\\n" : character === "\r" ? "\\r" : `\\u{${character.charCodeAt(0).toString(16)}}`,
  );
}

/**
 * Shows each list of bytes that spells some text as that text.
 * @param {string} wave
 * @returns {string}
 */
export function spellBytes(wave) {
  return wave.replace(/"(?:[^"\\]|\\.)*"|\[\d+(?:, \d+){2,}\]/g, (found) => {
    const bytes = found.startsWith("[") ? found.slice(1, -1).split(", ").map(Number) : null;
    const isText = bytes?.every((byte) => (byte >= 32 && byte < 127) || byte === 10 || byte === 13);
    return bytes && isText ? `b${JSON.stringify(String.fromCharCode(...bytes))}` : found;
  });
}

/**
 * @param {Payload} payload
 * @returns {string}
 */
function contents({ text, size }) {
  return text?.trimEnd() ?? (size > 0 ? counted(size, "byte") : "");
}

/**
 * Who did it, and to whom.
 * @param {Item} item
 * @returns {string}
 */
export function parties({ lane, target }) {
  return lane && target ? `${lane.name} → ${target.name}` : (lane?.name ?? "");
}

/**
 * What happened. It may be long, and have several lines.
 * @param {Item} item
 * @returns {string}
 */
export function account({ line }) {
  switch (line.event) {
    case "started":
      return "started";
    case "ended":
      if (line.how === "exited") return `exited with code ${line.code}`;
      return line.how === "failed" ? `failed: ${line.report?.split("\n", 1)[0]}` : line.how;
    case "output":
      return line.line;
    case "log":
      return `${line.level.toUpperCase()} ${line.context ? `${line.context}: ` : ""}${line.message}`;
    case "call": {
      const returned = line.cancelled ? " is cancelled" : line.result && ` → ${line.result}`;
      const result = line.trap === undefined ? returned : ` traps: ${line.trap}`;
      return spellBytes(`${line.service.replace(/^.*\/|@.*$/g, "")}#${line.function}${line.args}${result ?? ""}`);
    }
    case "packet":
      return contents(line) || line.what;
    case "request":
      return `${line.method} ${line.url}`;
    case "fault":
      return `${line.description} ${line.begins ? "begins" : "ends"}`;
    case "notice":
      return line.message;
    case "outcome":
      return line.passed ? `the run ${line.interrupted ? "was interrupted" : "passed"}` : "the run failed";
  }
}

/**
 * The name of its colour.
 * @param {Item} item
 * @returns {"bad" | "fault" | "words" | "call" | "quiet" | "ink"}
 */
export function tone({ line }) {
  switch (line.event) {
    case "ended":
      return line.how === "crashed" ? "fault" : line.how === "failed" || line.code ? "bad" : "quiet";
    case "output":
      return line.stream === "stderr" ? "bad" : "words";
    case "log":
      return line.level === "error" || line.level === "critical" ? "bad" : "words";
    case "call":
      return line.trap === undefined ? "call" : "bad";
    case "fault":
      return "fault";
    case "outcome":
      return line.passed ? "quiet" : "bad";
    case "packet":
    case "request":
      return "ink";
    default:
      return "quiet";
  }
}
