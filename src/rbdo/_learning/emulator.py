"""One costly model's runs, and what they say about it."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from rbdo._arrays import BoolArray, FloatArray
from rbdo._learning.hazard import Hazard
from rbdo._models.model import BoundModel, Model
from rbdo._surrogates.costly import Arrays, Costly, cheap_model, table
from rbdo._surrogates.output import Surrogate
from rbdo._surrogates.process import enclosing

_NUDGE = 1e-6  # in half-widths: a failed run is tried again this far away, where no cache recalls it
_BERTH = 2e-4  # in half-widths: the safe side keeps this far from a border, however well it seems known
_TRIES = 5  # failures in a row that condemn a point, once the model is known to crash by chance


class Emulator:
    """Keeps a surrogate for each output, and the region in which runs fail."""

    def __init__(self, costly: Costly, model: BoundModel, domain: Arrays) -> None:
        self.model = model
        self.names = model.arguments
        self.domain = table(domain, self.names)
        self._costly = costly
        self._centre, self._half = enclosing(self.domain)
        self._levels = {
            i: levels
            for i, column in enumerate(self.domain.T)
            if len(levels := np.unique(column)) < len(column) / 2
        }
        self._whole = [i for i, name in enumerate(self.names) if name in model.integers]
        self._movable = np.array([i not in (*self._levels, *self._whole) for i in range(len(self.names))])
        self.surrogates = {
            name: Surrogate(costly.arguments(name), domain)
            for name in model.outputs
            if name in costly.outputs
        }
        self.dimension = int((np.ptp(self.domain, axis=0) > 0).sum())
        self.good = self.failed = np.empty((0, len(self.names)))
        self._outputs: dict[str, list[FloatArray]] = {name: [] for name in self.surrogates}
        self._tries = np.empty(0, int)  # for each failed point
        self._fitted = 0
        self.flukes = 0  # failures that a second try did not repeat
        self.hazard: Hazard | None = None

    @property
    def count(self) -> int:
        return len(self.good) + len(self.failed)

    def named(self, x: FloatArray) -> dict[str, FloatArray]:
        return dict(zip(self.names, x.T, strict=True))

    def scaled(self, x: FloatArray) -> FloatArray:
        return (x - self._centre) / self._half

    def distance(self, x: FloatArray, planned: FloatArray | None = None) -> FloatArray:
        """Return the scaled distance from each point to the nearest run."""
        runs = self.scaled(np.vstack([self.good, self.failed, *([] if planned is None else [planned])]))
        return np.asarray(cdist(self.scaled(x), runs).min(axis=1, initial=np.inf))

    def snapped(self, x: FloatArray) -> FloatArray:
        """Return the nearest points whose whole numbers, catalogue sizes and times are real ones."""
        x = x.copy()
        x[:, self._whole] = x[:, self._whole].round()
        for i, levels in self._levels.items():
            if i not in self._whole:
                x[:, i] = levels[np.abs(x[:, i, None] - levels).argmin(axis=1)]
        return x

    def halfway(self, x: FloatArray) -> FloatArray:
        """Return the point near x at which a run would tell most about where the model fails."""
        assert self.hazard
        moved = self._centre + self._half * self.hazard.halfway(self.scaled(x))
        low, high = np.minimum(self.domain.min(axis=0), x), np.maximum(self.domain.max(axis=0), x)
        return np.asarray(self.snapped(np.clip(moved, low, high)[None])[0])

    def clearance(self, values: Arrays, hope: float = 0.0) -> FloatArray:
        """Return `Hazard.clearance`, from the inputs that it depends on."""
        assert self.hazard
        columns = self.hazard.columns
        x = np.tile(self._centre, (len(values[self.names[columns[0]]]), 1))
        x[:, columns] = table(values, self.hazard_arguments)
        berth = _BERTH if hope < 0 and self._movable[columns].any() else 0.0
        return self.hazard.clearance(self.scaled(x), hope) - berth

    @property
    def hazard_arguments(self) -> list[str]:
        return [self.names[i] for i in self.hazard.columns] if self.hazard else []

    def adopt(self, values: Arrays, outputs: Arrays) -> None:
        """Start from runs made elsewhere, those that lie in or near the domain."""
        x = table(values, self.names)
        near = np.abs(self.scaled(x)).max(axis=1) <= 1.25
        self._keep(x[near], {name: outputs[name][near] for name in self.surrogates})

    def run(self, x: FloatArray) -> None:
        """Run the model at these points, and again beside any whose failure may be chance."""
        for points, worked in self._attempt(x):
            failed = points[~worked]
            tries = np.ones(len(failed), int)
            if self.hazard and self.hazard.count > 1:  # a failure that was foreseen needs no second try
                tries += self.hazard.clearance(self.scaled(failed), -0.98) <= 0
            self.failed, self._tries = np.vstack([self.failed, failed]), np.append(self._tries, tries)
        while self._movable.any() and len(self.good):
            if not len(again := np.flatnonzero(self._tries < (_TRIES if self.flukes else 2))):
                break
            inward = np.where(self.failed[again] > self._centre, -self._half, self._half) * self._movable
            twins = self.failed[again] + _NUDGE * self._tries[again, None] * inward
            cleared = again[np.concatenate([worked for _, worked in self._attempt(twins)])]
            self.flukes += len(cleared)
            self._tries[again] += 1
            self.failed, self._tries = np.delete(self.failed, cleared, 0), np.delete(self._tries, cleared)

    def _attempt(self, x: FloatArray) -> Iterator[tuple[FloatArray, BoolArray]]:
        """Yield points and whether they worked; one by one where that loses nothing to a stop."""
        job = self._costly.job
        together = (self.model.model.vectorized or job.runner.worker_count > 1) and len(x) <= job.remaining
        for points in [x] if together else x[:, None]:
            yield points, self._keep(points, self._costly.run(self.model, self.named(points)))

    def _keep(self, x: FloatArray, outputs: Arrays) -> BoolArray:
        """Store the good runs, and return which they are."""
        good = np.ones(len(x), bool)
        for name in self.surrogates:
            good &= np.isfinite(outputs[name]).all(axis=tuple(range(1, outputs[name].ndim)))
        self.good = np.vstack([self.good, x[good]])
        for name, kept in self._outputs.items():
            kept += list(outputs[name][good])
        return good

    def refit(self) -> None:
        """Bring the surrogates and the hazard up to date with the runs."""
        if len(self.good) > self._fitted:
            for name, surrogate in self.surrogates.items():
                y = np.array(self._outputs[name])
                if self._fitted:
                    surrogate.witness(self.named(self.good[self._fitted :]), y[self._fitted :])
                surrogate.fit(self.named(self.good), y)
            self._fitted = len(self.good)
        self.hazard = Hazard(self.scaled(self.good), self.scaled(self.failed)) if len(self.failed) else None

    def cheap_models(self) -> list[Model]:
        """Return a model for each output, so that only those in use are predicted."""

        def model(name: str, surrogate: Surrogate) -> Model:
            def predict(values: Arrays) -> Arrays:
                y = surrogate.predict(values)
                if self.hazard:
                    y[self.clearance(values) <= 0] = np.nan
                return {name: y}

            return cheap_model(predict, dict.fromkeys([*surrogate.arguments, *self.hazard_arguments]), [name])

        return [model(name, surrogate) for name, surrogate in self.surrogates.items()]
