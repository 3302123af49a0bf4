"""Letting the cases of a sweep reuse each other's runs of a costly model that has no cache file."""

import copy
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rbdo._models.cache import Cache
from rbdo._models.run import Run
from rbdo._models.store import Memory, Record
from rbdo._problem.problem import Problem

_PERIOD = 0.5  # seconds between commits, so that a quick model does not wait for the disk


class _Pooled(Memory):
    """A model's own memory, backed by the good runs of all cases. Fingerprints tell models apart."""

    def __init__(self, own: Memory, pool: Cache) -> None:
        self._records, self._pool = own._records, pool
        self._unsent: list[Record] = []
        self._due = 0.0

    def find(self, model: str, points: Sequence[str]) -> dict[str, Run]:
        own = super().find(model, points)
        return own | self._pool.find(model, [point for point in points if point not in own])

    def add(self, records: Iterable[Record]) -> int:
        records = list(records)
        self._unsent += [each for each in records if not each.run.error]
        if time.monotonic() >= self._due:
            self.send()
        return super().add(records)

    def send(self) -> None:
        if self._unsent:
            self._pool.add(self._unsent)
        self._unsent, self._due = [], time.monotonic() + _PERIOD


@contextmanager
def sharing_runs(problem: Problem, folder: Path) -> Iterator[Problem]:
    """Yield the problem with its runs pooled in `folder`. A worker on another machine has no such folder."""
    if not any(each.expensive and not each.cache for each in problem.models) or not folder.is_dir():
        yield problem
        return
    models, stores = [], []
    for model in problem.models:
        if model.expensive and not model.cache:
            stores.append(_Pooled(model._memory, Cache(folder / "runs.db")))
            model = copy.copy(model)  # other cases may be using the original
            model._memory = stores[-1]
        models.append(model)
    try:
        yield problem._replace(models=models)
    finally:
        for store in stores:
            store.send()
