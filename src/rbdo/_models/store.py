"""Where runs are kept: the interface, and its form in memory."""

import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from rbdo._models.run import Point, Run


class Record(NamedTuple):
    """A run, with the fingerprint and output names of its model and the text of its point."""

    model: str
    names: str
    inputs: str
    run: Run


def point_text(point: Point) -> str:
    """Return a point's key: every digit, whatever the order of the names or the sign of a zero."""
    return json.dumps({name: float(point[name]) + 0.0 for name in sorted(point)})


def names_text(outputs: Iterable[str]) -> str:
    """Return what marks the versions of one model among others in the same file."""
    return ",".join(sorted(outputs))


class Store(Protocol):
    def find(self, model: str, points: Sequence[str]) -> dict[str, Run]:
        """Return the runs that it has of these points."""

    def add(self, records: Iterable[Record]) -> int:
        """Keep runs, and return how many were new. A good run is never replaced."""

    def records(self, names: str | None = None, *, imported: bool = False) -> list[Record]:
        """Return the runs in the order of their arrival: all, or those with these outputs."""

    def census(self, model: str, names: str) -> tuple[int, int]:
        """Count a model's good runs, and the runs of its other versions."""

    def forget_failures(self, model: str) -> int:
        """Drop a model's failed runs, and return their count."""


class Memory:
    """A `Store` that lasts as long as its model."""

    def __init__(self) -> None:
        self._records: dict[tuple[str, str], Record] = {}

    def find(self, model: str, points: Sequence[str]) -> dict[str, Run]:
        return {point: each.run for point in points if (each := self._records.get((model, point)))}

    def add(self, records: Iterable[Record]) -> int:
        count = 0
        for record in records:
            old = self._records.get((record.model, record.inputs))
            if old is None or old.run.error:
                self._records[record.model, record.inputs] = record
                count += 1
        return count

    def records(self, names: str | None = None, *, imported: bool = False) -> list[Record]:
        found = [each for each in list(self._records.values()) if names in (None, each.names)]
        return [each for each in found if each.run.imported or not imported]

    def census(self, model: str, names: str) -> tuple[int, int]:
        records = self.records(names)
        good = sum(each.model == model and not each.run.error for each in records)
        return good, sum(each.model != model for each in records)

    def forget_failures(self, model: str) -> int:
        failed = [each for each in self.records() if each.model == model and each.run.error]
        for each in failed:
            del self._records[model, each.inputs]
        return len(failed)
