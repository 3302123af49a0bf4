"""The surrogate of one model output: kriging in whichever scales predict the runs best."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rbdo._arrays import FloatArray
from rbdo._surrogates.costly import Arrays, table
from rbdo._surrogates.plateau import without_plateau
from rbdo._surrogates.process import Process, enclosing, fit, merit
from rbdo._surrogates.warp import Warp, logarithm, offset_logarithm

_SCALES = ("plain", "log", "offset")
_REVIEW = 1.12  # every form is tried again once the runs have grown by this factor
_RIVALS = 2  # the forms that are refitted in between
_MEMORY = 4  # the latest runs, whose surprise widens the doubt
_NOISE_KEPT = 0.2  # what looks like noise may be fine structure, which averaging does not remove


class Form(NamedTuple):
    """Stresses and stiffnesses are near power laws, which logarithms turn into planes."""

    log_inputs: bool
    output: str
    kernel: str


class Surrogate:
    """Predicts an output, (n,) or (n, entries), from named inputs that span the range of `domain`."""

    def __init__(self, names: Sequence[str], domain: Arrays) -> None:
        self._names = [name for name in names if np.ptp(domain[name]) > 0] or [names[0]]
        span = table(domain, self._names)
        self._box = np.array([span.min(axis=0), span.max(axis=0)])
        self._positive = (self._box[0] > 0) & (self._box[1] > 1.05 * self._box[0])
        self._fits: dict[Form, tuple[Process, Warp]] = {}
        self._ranking: list[Form] = []
        self._reviewed = 0
        self.arguments = self._names  # those that the prediction depends on
        self.surprises: list[float] = []  # each run's error as foretold, in standard deviations

    def fit(self, values: Arrays, y: FloatArray) -> None:
        """Fit to all the runs so far, starting from the last fit."""
        x = table(values, self._names)
        y, self._limits = without_plateau(x, y, enclosing(self._box))
        review = not self._ranking or len(x) >= _REVIEW * self._reviewed or self.process.exact
        review = review or self.surprises[-1:] > [4.0]
        merits = {} if review else self._compare(self._ranking[:_RIVALS], x, y, review)
        if not merits:
            self._reviewed = len(x)
            logs = (False, True)[: 1 + int(self._positive.any())]
            merits = self._compare(
                [Form(log, scale, "gaussian") for scale in _SCALES for log in logs], x, y, True
            )
            leaders = sorted(merits, key=lambda form: -merits[form])[:_RIVALS]
            if not self._fits[leaders[0]][0].exact:
                rough = dict.fromkeys(
                    form._replace(kernel="matern") for form in [*leaders, Form(False, "plain", "")]
                )
                merits |= self._compare(list(rough), x, y, True)
        self._ranking = sorted(merits, key=lambda form: -merits[form])
        self._adopt(self._ranking[0])

    def _compare(
        self, forms: Sequence[Form], x: FloatArray, y: FloatArray, review: bool
    ) -> dict[Form, float]:
        """Fit each form that suits the runs, and return its merit. Only a review tries every trend."""
        merits = {}
        for form in forms:
            points = self._warp(x, form)
            warp = Warp() if form.output == "plain" else logarithm(y)
            if not (warp := offset_logarithm(points, y) if form.output == "offset" else warp):
                continue
            start = self._fits[form][0] if form in self._fits else None
            trend = "auto" if review or start is None else start.trend
            box = enclosing(self._warp(self._box, form))
            process = fit(points, warp.apply(y), trend, kernel=form.kernel, start=start, noisy=True, box=box)
            self._fits[form] = process, warp
            if process.exact:
                return {form: np.inf}
            merits[form] = (
                merit(process) + warp.log_slope(y) - 2.0 * bool(warp.offset) / max(process.freedom, 1)
            )
        return merits

    def _adopt(self, form: Form) -> None:
        self.form = form
        self.process: Process = self._fits[form][0]
        self._scale = self._fits[form][1]
        self._noise = np.sqrt(self.process.nugget * self.process.variance)
        # Few spare runs give a poor variance, so the errors follow Student's law.
        self._student = float(stdtrit(max(self.process.freedom, 2), 0.975)) / 1.96
        recent = np.minimum(self.surprises[-_MEMORY:] or [1.0], 8.0)
        self._widening = self._student * max(1.0, float(np.sqrt(np.mean(recent**2))))
        self.arguments = self._names
        if self.process.exact:
            sizes = np.abs(self.process.coefficients).reshape(len(self.process.terms), -1)
            matters = (sizes > 1e-10 * sizes[1:].max(axis=0, initial=0.0)).any(axis=1)
            used = {i for term in itertools.compress(self.process.terms, matters) for i in term}
            self.arguments = [self._names[i] for i in sorted(used)] or self._names[:1]

    def witness(self, values: Arrays, y: FloatArray) -> None:
        """Note how well new runs were foretold. Call it before they are fitted."""
        mean, std = self.process.predict_with_std(self._points(values))
        spread = self._student * np.hypot(std, self._noise)
        spread = (
            np.abs(self._scale.undo(mean + spread) - self._scale.undo(mean)) + 1e-9 * np.abs(y).max() + 1e-300
        )
        errors = np.minimum(np.abs(y - self._undo(mean)), 1e3 * spread) / spread
        self.surprises += np.sqrt((errors**2).reshape(len(y), -1).mean(axis=1)).tolist()

    def predict(self, values: Arrays) -> FloatArray:
        return self._undo(self.process.predict(self._points(values)))

    def bracket(self, values: Arrays, k: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the prediction, and the values k standard deviations to either side of it."""
        mean, std = self.process.predict_with_std(self._points(values))
        if self.process.nugget:
            std = np.hypot(std, _NOISE_KEPT * self._noise)
        std *= k * self._widening
        return self._undo(mean), self._undo(mean - std), self._undo(mean + std)

    def covariance(self, values: Arrays) -> FloatArray:
        """Return the covariance of the errors at some points, up to a factor."""
        return self.process.covariance(self._points(values))

    def _undo(self, warped: FloatArray) -> FloatArray:
        y = self._scale.undo(warped)
        return y if self._limits is None else np.clip(y, *self._limits)

    def _points(self, values: Arrays) -> FloatArray:
        if len(self.arguments) < len(self._names):
            n = len(values[self.arguments[0]])
            values = {name: np.full(n, low) for name, low in zip(self._names, self._box[0], strict=True)} | {
                name: values[name] for name in self.arguments
            }
        return self._warp(table(values, self._names), self.form)

    def _warp(self, x: FloatArray, form: Form) -> FloatArray:
        if not form.log_inputs:
            return x
        x = x.copy(order="F")
        for i in np.flatnonzero(self._positive):
            ratio = x[:, i] / (0.1 * self._box[0, i])  # far below the box, the logarithm goes on as a line
            x[:, i] = np.log(np.maximum(ratio, 1.0)) + np.minimum(ratio, 1.0)
        return x
