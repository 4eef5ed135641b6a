// Works back from an event to what came before it.

/** @import { Item, Lane, Run } from "./types.js" */
import { partitionPoint } from "./model.js";

const LONGEST_CHAIN = 10;

/**
 * @param {Item} item
 * @returns {number}
 */
function arrival({ line }) {
  return line.event === "packet" ? (line.arrives ?? Infinity) : line.event === "call" ? line.began : line.at;
}

/** Knows what reached each instance, and what each said. */
export class Past {
  /** @param {Run} run */
  constructor(run) {
    /** @type {Item[][]} */
    this.received = run.lanes.map(() => []);
    /** @type {Item[][]} */
    this.said = run.lanes.map(() => []);
    for (const item of run.items) {
      if (item.target && !item.loss && arrival(item) < Infinity) this.received[item.target.index].push(item);
      if (item.lane && (item.line.event === "output" || item.line.event === "log"))
        this.said[item.lane.index].push(item);
    }
    for (const items of this.received) items.sort((one, other) => arrival(one) - arrival(other));
  }

  /**
   * The last message or call that reached the item's instance before it, in the same life.
   * @param {Item} item
   * @returns {Item | null}
   */
  before({ lane, line, index }) {
    if (!lane) return null;
    const received = this.received[lane.index];
    const born = lane.lives[partitionPoint(lane.lives, (life) => life.start.index <= index) - 1]?.start.line.at ?? 0;
    for (let place = partitionPoint(received, (other) => arrival(other) <= line.at) - 1; place >= 0; place--) {
      const other = received[place];
      // A call is written when it returns, which is after all that it caused.
      if (other.line.event === "call" ? other.index > index : other.index < index) {
        return other.line.event === "call" || arrival(other) >= born ? other : null;
      }
    }
    return null;
  }

  /**
   * What reached the item's instance last, what reached that sender last, and so on. The nearest comes first.
   * @param {Item} item
   * @returns {Item[]}
   */
  chain(item) {
    /** @type {Item[]} */
    const chain = [];
    let link = this.before(item);
    while (link && link !== item && !chain.includes(link) && chain.length < LONGEST_CHAIN) {
      chain.push(link);
      link = this.before(link);
    }
    return chain;
  }

  /**
   * @param {Lane} lane
   * @param {Item} item
   * @returns {Item | null}
   */
  lastWords(lane, item) {
    const said = this.said[lane.index];
    return said[partitionPoint(said, (other) => other.index < item.index) - 1] ?? null;
  }
}
