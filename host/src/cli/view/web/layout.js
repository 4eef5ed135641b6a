// Places events along the axis.
//
// Messages take milliseconds and programs wait for seconds, so to scale a conversation is a smudge. By default each
// event and each arrival takes one step instead, which keeps their order and drops the waits.

/** @import { Item, Lane, Layout, Run } from "./types.js" */
import { partitionPoint } from "./model.js";

/**
 * @param {Item} item
 * @returns {number}
 */
function otherTime({ line }) {
  return line.event === "packet" ? (line.arrives ?? line.at) : line.event === "call" ? line.began : line.at;
}

/**
 * @param {Run} run
 * @param {Item[]} items
 * @returns {Int32Array}
 */
function looksOf(run, items) {
  const looks = new Int32Array(run.items.length);
  /** @type {Map<number, number>} */
  const known = new Map();
  const none = run.lanes.length;
  for (const { index, lane, target, line, loss, category } of items) {
    const shape = line.event === "call" ? 0 : loss ? 1 : category ? 2 : 3;
    const key = ((lane?.index ?? none) * (none + 1) + (target?.index ?? none)) * 4 + shape;
    if (!known.has(key)) known.set(key, known.size + 1);
    looks[index] = known.get(key) ?? 0;
  }
  return looks;
}

/**
 * @param {Run} run
 * @param {Item[]} items
 * @param {Lane[]} lanes
 * @param {boolean} isToScale
 * @returns {Layout}
 */
export function layOut(run, items, lanes, isToScale) {
  const rows = new Int32Array(run.lanes.length).fill(-1);
  lanes.forEach((lane, row) => (rows[lane.index] = row));
  const [places, otherEnds] = [new Float64Array(run.items.length), new Float64Array(run.items.length)];
  const common = { items, lanes, rows, places, otherEnds, looks: looksOf(run, items) };
  if (isToScale) {
    for (const item of items) {
      places[item.index] = item.line.at;
      otherEnds[item.index] = otherTime(item);
    }
    return { ...common, steps: null, length: Math.max(run.duration, 1000) };
  }

  /** @type {number[]} */
  const steps = [];
  const distant = items.filter((item) => otherTime(item) !== item.line.at);
  distant.sort((one, other) => otherTime(one) - otherTime(other));
  let next = 0;
  /** @type {(time: number) => void} */
  const placeOtherEndsUpTo = (time) => {
    for (; next < distant.length && otherTime(distant[next]) <= time; next++) {
      otherEnds[distant[next].index] = steps.push(otherTime(distant[next])) - 1;
    }
  };
  for (const item of items) {
    placeOtherEndsUpTo(item.line.at);
    places[item.index] = steps.push(item.line.at) - 1;
    if (otherTime(item) === item.line.at) otherEnds[item.index] = places[item.index];
  }
  placeOtherEndsUpTo(Infinity);
  return { ...common, steps, length: Math.max(steps.length - 1, 1) };
}

/**
 * @param {Layout} layout
 * @param {number} place
 * @returns {number}
 */
export function timeAt({ steps, length }, place) {
  const within = Math.min(Math.max(place, 0), length);
  return steps ? (steps[Math.round(within)] ?? steps.at(-1) ?? 0) : within;
}

/**
 * @param {Layout} layout
 * @param {number} time
 * @returns {number}
 */
export function placeOf({ steps }, time) {
  return steps ? partitionPoint(steps, (step) => step < time) : time;
}
