"""Counts its visits in a key-value store."""

from wit_world import exports
from wit_world.imports import store


class Run(exports.Run):
    def run(self) -> None:
        with store.open("default") as bucket:
            visit = int(bucket.get("visits") or b"0") + 1
            bucket.set("visits", str(visit).encode())
        print(f"visit {visit}", flush=True)
