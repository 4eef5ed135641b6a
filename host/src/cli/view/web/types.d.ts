// The trace's format, as docs/debugging.md describes it, and what the page derives from it.

import type { Past } from "./past.js";

export interface Use {
  service: string;
  provider: string;
  "bound-in": string | null;
  shared: boolean;
  by?: string;
}

export interface Member {
  name: string;
  role: string;
  component: string;
  environment: string;
  daemon: boolean;
  uses: Use[];
}

export interface Header {
  manifest: string;
  test?: string;
  members: Member[];
  environments: { name: string; extends: string | null }[];
  faults: { description: string; at: number; lasts: number | null; groups: string[][] }[];
  filters?: string[];
}

export interface About {
  header: Header;
  seed: string | null;
  warnings: string[];
}

export interface Payload {
  size: number;
  text?: string;
  hex?: string;
}

export type Line = { at: number; instance?: string } & (
  | { event: "started" }
  | { event: "ended"; how: string; code?: number; report?: string }
  | { event: "output"; stream: string; line: string }
  | { event: "log"; level: string; context: string; message: string }
  | {
      event: "call";
      began: number;
      service: string;
      function: string;
      provider: string;
      args: string;
      result?: string;
      trap?: string;
      cancelled?: boolean;
    }
  | ({ event: "packet"; what: string; from: string; to: string; receiver: string; arrives: number | null } & Payload)
  | ({ event: "request"; method: string; url: string; headers: [string, string][] } & Payload)
  | { event: "fault"; description: string; begins: boolean }
  | { event: "notice"; message: string }
  | { event: "outcome"; passed: boolean; interrupted: boolean; failures: { instance?: string; message: string }[] }
);

/** An event, with its place in the run. */
export interface Item {
  line: Line;
  index: number;
  lane: Lane | null;
  /** Where its arrow points. */
  target: Lane | null;
  /** What the filters know it as. Empty if it is always shown. */
  category: string;
  /** Why a message was not received. Empty if it was. */
  loss: string;
  /** What a search looks in, made by the first search. */
  haystack: string;
}

/** From one event to another. `null` lasts to the end. */
export interface Stretch {
  start: Item;
  end: Item | null;
}

export interface Lane {
  name: string;
  index: number;
  member: Member | null;
  lives: Stretch[];
}

export interface Band extends Stretch {
  description: string;
  /** Empty if it strikes the whole network. */
  lanes: Lane[];
  /** The same lanes, in the groups that a partition keeps apart. */
  sides: Lane[][];
}

export interface Failure {
  item: Item;
  message: string;
  /** What the instance last said. */
  lastWords: string;
}

export interface Run extends About {
  items: Item[];
  lanes: Lane[];
  bands: Band[];
  failures: Failure[];
  verdict: "Passed" | "Failed" | "Interrupted" | "Unfinished";
  duration: number;
}

/** The events that pass the filters, along an axis whose unit is a step or a nanosecond. */
export interface Layout {
  items: Item[];
  lanes: Lane[];
  /** By a lane's index. -1 if it is hidden. */
  rows: Int32Array;
  /** By an item's index: where it happens, and where its other end is, such as a message's arrival. */
  places: Float64Array;
  otherEnds: Float64Array;
  /** By an item's index: a small number, equal for those that are drawn alike. 0 if it is hidden. */
  looks: Int32Array;
  /** The time of each step. `null` when time is to scale. */
  steps: number[] | null;
  length: number;
}

/** All that decides what is drawn. */
export interface Scene {
  run: Run;
  past: Past;
  layout: Layout;
  selected: Item | null;
  causes: Set<Item>;
  /** `null` without a search. */
  matches: Set<Item> | null;
}
