"""One model's account within one job: which runs it can reuse, and what went wrong."""

import json
import time
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._errors import FunctionError, InputError
from rbdo._files import check_writable
from rbdo._models.model import BoundModel
from rbdo._models.run import Point, Run, Solver
from rbdo._models.store import Record, names_text, point_text

HOPELESS = 20  # this many failures without one good run point to the set-up, not to the designs


class Ledger:
    def __init__(self, bound: BoundModel) -> None:
        self.bound = bound
        self.has_worked = False
        self._model = model = bound.model
        self._store = model._store() if model.expensive or model.cache else None
        self._key = model._key() if self._store else ""
        self._names = names_text(bound.outputs)
        self._widths: dict[str, tuple[int, ...]] = {}
        self._seen_failures: set[str] = set()
        self._failures = self._retried = self._new = self._outdated = 0
        self._first_failure = self._first_mishap = ""
        if self._store:
            good, self._outdated = self._store.census(self._key, self._names)
            self.has_worked = good > 0
        self._proven = self.has_worked

    @property
    def remembers(self) -> bool:
        return self._store is not None

    @cached_property
    def solver(self) -> Solver:
        return self._model._solver()

    def recall(self, texts: Sequence[str]) -> dict[str, Run]:
        """Return the stored runs that still stand."""
        assert self._store
        found = {}
        for text, run in self._store.find(self._key, texts).items():
            # Old failures say nothing of the design if the model never worked, or had less time.
            if run.error and text not in self._seen_failures:
                if not self._proven or run.limits != self._model._limits():
                    continue
                self._seen_failures.add(text)
                self._count_failure(json.loads(text), run)
            found[text] = run
        if len(found) < len(texts) and self._model.cache and not self._new:
            check_writable(self._model.cache)
        return found

    def enter(self, points: Sequence[Point], runs: Sequence[Run]) -> None:
        """Take note of new runs, and store them."""
        records = []
        for point, run in zip(points, runs, strict=True):
            if run.mistake and not self.has_worked:
                raise self.error(f"at {_place(point)}, {run.error}")
            if run.error:
                self._count_failure(point, run)
            else:
                self.has_worked = True
                self._retried += run.attempts > 1
                self._first_mishap = self._first_mishap or run.mishap
            if self._store:
                records.append(Record(self._key, self._names, point_text(point), run))
                run.finished = time.time()
                if run.error:
                    run.limits = self._model._limits()
                    self._seen_failures.add(records[-1].inputs)
        self._new += len(runs)
        if self._store:
            self._store.add(records)

    def imported(self) -> list[tuple[Point, Run]]:
        """Return the good runs that the user brought in from a table."""
        records = self._store.records(self._names, imported=True) if self._store else []
        pairs = [(json.loads(each.inputs), each.run) for each in records if each.model == self._key]
        return [(x, run) for x, run in pairs if set(x) == set(self.bound.arguments) and not run.error]

    def gather(self, runs: Sequence[Run | None]) -> dict[str, FloatArray]:
        """Return each output over the runs, with NaN for those that failed."""
        if not self.has_worked and self._failures >= HOPELESS:
            raise self.error(f"all of its {self._failures} runs failed. The first: {self._first_failure}")
        arrays = {}
        for name in self.bound.outputs:
            values = [run.outputs.get(name, np.nan) if run else np.nan for run in runs]
            # A bare NaN may stand for a whole array.
            shapes: set[tuple[int, ...]] = {
                (len(v),) if isinstance(v, list) else () for v in values if v == v
            }
            if name in self._widths:
                shapes.add(self._widths[name])
            if len(shapes) > 1:
                sizes = " and ".join(str(each[0] if each else 1) for each in sorted(shapes)[:2])
                raise self.error(f"its output {name!r} must keep one length, but has had {sizes} values.")
            if shapes and (shape := self._widths.setdefault(name, shapes.pop())):
                values = [v if isinstance(v, list) else [np.nan] * shape[0] for v in values]
            arrays[name] = np.array(values, dtype=float)
        return arrays

    def close(self) -> None:
        if self._store and self._new:
            from rbdo._models.fingerprint import note_drift

            note_drift(self._model, self._key)

    def error(self, text: str) -> InputError:
        return FunctionError(f"{self.bound.name} does not work: {text}")

    @property
    def warnings(self) -> list[str]:
        name, notes = self.bound.name, []
        if self._outdated and self._new:
            where = f"The cache '{self._model.cache}'" if self._model.cache else "Memory"
            notes.append(
                f"{where} holds {_runs(self._outdated)} of another version of {name}: its source, a value "
                "that it uses, a template or its version has changed. The old runs are kept but not used; "
                "the model's runs(outdated=True) lists them."
            )
        if self._failures:
            again = " If the cause has passed, call the model's forget_failures() and run again."
            notes.append(
                f"{_runs(self._failures)} of {name} failed, and each counts as a failure of the design. "
                f"The first: {self._first_failure}{again if self._store else ''}"
            )
        if self._retried:
            notes.append(
                f"{_runs(self._retried)} of {name} failed at first and worked when retried; "
                f"check the solver if that is unusual. The first: {self._first_mishap}"
            )
        return notes

    def _count_failure(self, point: Point, run: Run) -> None:
        self._failures += 1
        self._first_failure = self._first_failure or f"at {_place(point)}, {run.error}"


def _place(point: Point) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in point.items())


def _runs(count: int) -> str:
    return f"{count:,} run{'' if count == 1 else 's'}"
