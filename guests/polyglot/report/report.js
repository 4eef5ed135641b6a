// Draws a bar chart of a text's most frequent words.

import { Counter } from "polyglot:text/tally@0.1.0";

const BARS = 3;

/** @type {typeof import("polyglot:text/report@0.1.0")} */
export const report = {
  render(text) {
    const counter = new Counter();
    for (const line of text.split("\n")) counter.add(line);
    const entries = counter.top(BARS);
    counter[Symbol.dispose]();
    // What an export throws is the `err` of its result.
    if (entries.length === 0) throw "there are no words to count";

    const width = Math.max(...entries.map(({ word }) => word.length));
    const bars = entries.map(({ word, count }) => `${word.padEnd(width)} ${"#".repeat(count)}`);
    return [`report ${crypto.randomUUID()} of ${new Date().toISOString()}`, ...bars];
  },
};
