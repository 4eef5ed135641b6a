// Counts its visits in a key-value store.

import { open } from "wasi:keyvalue/store@0.2.0-draft2";

/** @type {typeof import("wasi:cli/run@0.2.0")} */
export const run = {
  run() {
    const bucket = open("default");
    const stored = bucket.get("visits");
    const visit = (stored ? Number(new TextDecoder().decode(stored)) : 0) + 1;
    bucket.set("visits", new TextEncoder().encode(String(visit)));
    console.log(`visit ${visit}`);
  },
};
