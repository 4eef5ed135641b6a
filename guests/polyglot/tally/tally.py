"""Counts the words of a text."""

import collections
import random

from wit_world import exports
from wit_world.exports import tally
from wit_world.imports import words


class Counter(tally.Counter):
    def __init__(self) -> None:
        self.counts: collections.Counter[str] = collections.Counter()

    def add(self, line: str) -> None:
        self.counts.update(words.split(line))

    def top(self, limit: int) -> list[tally.Entry]:
        entries = [tally.Entry(word, count) for word, count in self.counts.items()]
        random.shuffle(entries)
        entries.sort(key=lambda entry: -entry.count)
        return entries[:limit]


class Tally(exports.Tally):
    """The interface has no functions but those of its resource."""
