"""A surrogate of many entries at once: leading singular vectors, and a regression for each one's weight."""

from typing import Any

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._surrogates.process import enclosing, fit
from rbdo._surrogates.trend import basis, supported_terms
from rbdo.methods._stand_in import Predictor

_FOLDS = 5


class Modes:
    """Predicts y ≈ level + weights(x) @ shapes. With no `regressor`, the weights come from kriging.

    It keeps the modes that hold the share `energy` of the variance. With `energy=None` it follows the
    paper: y is not centred, the singular values of at least 1 are kept, and the weights are quadratics.
    """

    def __init__(self, x: FloatArray, y: FloatArray, energy: float | None, regressor: Any) -> None:
        self._entries = y.shape[1:]
        rows = y.reshape(len(y), -1)
        self._level = rows.mean(axis=0) * (energy is not None)
        _, singular, shapes = np.linalg.svd(rows - self._level, full_matrices=False)
        if energy is None:
            count = np.count_nonzero(singular >= 1)
        else:
            # Entries in other units would drown in the largest, so each must keep its own share.
            held = np.cumsum((singular[:, None] * shapes) ** 2, axis=0)
            short = held < energy * held[-1] - 1e-24 * singular[0] ** 2
            count = 1 + np.count_nonzero(short.any(axis=1))
        self.shapes = shapes[: max(count, 1)]
        weights = (rows - self._level) @ self.shapes.T
        self._weights: Predictor
        if regressor is not None:
            self._weights = _Each(regressor, x, weights)
        else:
            self._weights = _Quadratic(x, weights) if energy is None else fit(x, weights, noisy=True)
        self.loo_errors: FloatArray = y - self._expand(weights - self._weights.loo_errors)

    def predict(self, x: FloatArray) -> FloatArray:
        return self._expand(self._weights.predict(x))

    def _expand(self, weights: FloatArray) -> FloatArray:
        return np.asarray(weights @ self.shapes + self._level).reshape(len(weights), *self._entries)


class _Each:
    """A scikit-learn regressor for each column, on scaled inputs and outputs, judged by five folds."""

    def __init__(self, regressor: Any, x: FloatArray, y: FloatArray) -> None:
        from sklearn.base import clone

        unseeded = {
            k: 0 for k, v in regressor.get_params().items() if k.endswith("random_state") and v is None
        }
        self._regressor = clone(regressor).set_params(**unseeded)
        self._box, self._mean, self._std = enclosing(x), y.mean(axis=0), y.std(axis=0) + 1e-300
        self.loo_errors = np.empty_like(y)
        for fold in range(min(_FOLDS, len(x))):
            out = np.arange(len(x)) % _FOLDS == fold
            self._fit(x[~out], y[~out])
            self.loo_errors[out] = y[out] - self.predict(x[out])
        self._fit(x, y)

    def _fit(self, x: FloatArray, y: FloatArray) -> None:
        from sklearn.base import clone

        z = (x - self._box[0]) / self._box[1]
        self._fits = [clone(self._regressor).fit(z, column) for column in ((y - self._mean) / self._std).T]

    def predict(self, x: FloatArray) -> FloatArray:
        z = (x - self._box[0]) / self._box[1]
        return np.asarray(np.column_stack([each.predict(z) for each in self._fits]) * self._std + self._mean)


class _Quadratic:
    """A least-squares response surface."""

    def __init__(self, x: FloatArray, y: FloatArray) -> None:
        self._box = enclosing(x)
        z = (x - self._box[0]) / self._box[1]
        self._terms = supported_terms(z, "quadratic", 1) or supported_terms(z, "linear", 1) or ((),)
        q, r = np.linalg.qr(basis(z, self._terms))
        self._coefficients = np.linalg.solve(r, q.T @ y)
        leverage = (q**2).sum(axis=1, keepdims=True)
        self.loo_errors: FloatArray = (y - self.predict(x)) / np.maximum(1 - leverage, 1e-12)

    def predict(self, x: FloatArray) -> FloatArray:
        return np.asarray(basis((x - self._box[0]) / self._box[1], self._terms) @ self._coefficients)
