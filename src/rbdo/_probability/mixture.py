"""The Rosenblatt map of an equal mixture of standard normals about given centres."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from rbdo._arrays import FloatArray, IntArray
from rbdo._probability.roots import solve_increasing

_BLOCK = 40_000  # points × centres at a time, to stay in the cache
_STEP = 1 / 16  # between knots
_TERMS = 7  # of the Taylor series from a knot
_NEAR = 6.0  # the |u| up to which knots serve; logarithms take over beyond
_MARGIN = 8.5  # no weight that matters lies further than this from a centre
_LARGEST_TABLE = 4_000_000


class Mixture:
    """Each coordinate, given those before it, is a mixture of the same normals with other weights."""

    def __init__(self, centres: FloatArray) -> None:
        self._axes = [_Axis(np.ascontiguousarray(column)) for column in centres.T]

    def quantile(self, u: FloatArray, given: Sequence[FloatArray] = ()) -> FloatArray:
        """Return the next coordinate's quantile at Φ(u), given the values of the earlier ones."""
        u, *earlier = np.broadcast_arrays(u, *given)
        flat, earlier = u.ravel(), [each.ravel() for each in earlier]
        axis = self._axes[len(earlier)]
        x, size = np.empty(flat.shape), max(_BLOCK // len(axis.centres), 64)
        for start in range(0, len(x), size):
            part = slice(start, start + size)
            log_weights = np.zeros((len(flat[part]), len(axis.centres)))
            for values, other in zip(earlier, self._axes, strict=False):
                log_weights -= np.square(values[part, None] - other.centres)
            log_weights -= log_weights.max(axis=1, keepdims=True)
            log_weights /= 2
            x[part] = axis.quantile(flat[part], log_weights)
        return x.reshape(u.shape)


class _Axis:
    """One coordinate. An upper quantile is a lower one of the mirror image, which has its own knots."""

    def __init__(self, centres: FloatArray) -> None:
        self.centres = centres
        reach = round(_MARGIN / _STEP)
        steps = np.unique(np.unique(np.round(centres / _STEP))[:, None] + np.arange(-reach, reach + 1))
        self._count = len(steps)
        self._knots = np.concatenate([steps, steps[::-1]]) * _STEP
        self._signs = np.repeat([1.0, -1.0], self._count)

    def _offsets(self, knots: IntArray) -> FloatArray:
        return np.asarray(self._signs[knots, None] * (self._knots[knots, None] - self.centres))

    @cached_property
    def _table(self) -> FloatArray | None:
        if len(self._knots) * len(self.centres) > _LARGEST_TABLE:
            return None
        return np.asarray(ndtr(self._offsets(np.arange(len(self._knots)))))

    def _mass(self, knots: IntArray, weights: FloatArray) -> FloatArray:
        rows = ndtr(self._offsets(knots)) if self._table is None else self._table.take(knots, axis=0)
        return np.asarray(np.einsum("ij,ij->i", rows, weights))

    def quantile(self, u: FloatArray, log_weights: FloatArray) -> FloatArray:
        x = self._from_knots(u, np.exp(np.maximum(log_weights, -100.0)))  # denormal numbers are slow
        if (far := np.abs(u) > _NEAR).any():
            x[far] = self._from_logarithms(u[far], log_weights[far])
        return x

    def _from_knots(self, u: FloatArray, weights: FloatArray) -> FloatArray:
        """Bisect the knots, then solve the Taylor series of the distribution function from the last one."""
        ones = np.ones(len(self.centres))
        goal = ndtr(-np.abs(u)) * (weights @ ones)
        knot, size = np.where(u > 0, self._count, 0), self._count
        while size > 1:
            half = size // 2
            knot += half * (self._mass(knot + half, weights) <= goal)
            size -= half
        t = self._offsets(knot)
        term = weights * np.exp(np.maximum(-0.5 * t * t, -100.0))
        sums = np.empty((_TERMS, len(u)))
        for power in sums:
            np.matmul(term, ones, out=power)
            term *= t
        series = _SERIES @ sums
        rest = goal - self._mass(knot, weights)
        s = np.minimum(rest / series[0], _STEP)
        for _ in range(3):
            value, slope = series[-1], np.zeros(len(u))
            for coefficient in (*series[-2::-1], -rest):
                slope, value = slope * s + value, value * s + coefficient
            s = np.clip(s - value / slope, 0, _STEP)
        return np.asarray(self._knots[knot] + self._signs[knot] * s)

    def _from_logarithms(self, u: FloatArray, log_weights: FloatArray) -> FloatArray:
        sign, goal = -np.sign(u), -np.abs(u)
        centres = sign[:, None] * self.centres
        log_weights = log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True)

        def miss_and_slope(x: FloatArray, which: IntArray) -> tuple[FloatArray, FloatArray]:
            t = x[:, None] - centres[which]
            z = ndtri_exp(np.minimum(np.logaddexp.reduce(log_weights[which] + log_ndtr(t), axis=1), 0))
            return z - goal[which], np.exp(log_weights[which] + (z[:, None] ** 2 - t**2) / 2).sum(axis=1)

        # No single normal may hold more than the whole tail, which gives a close upper end.
        high = (centres + ndtri_exp(np.minimum(log_ndtr(goal)[:, None] - log_weights, 0))).min(axis=1)
        return sign * solve_increasing(miss_and_slope, centres.min(axis=1) + goal, high, high)


def _series() -> FloatArray:
    """Return the matrix from Σ w e^(−t²/2) tʲ to the coefficients of s, s², … in Σ w Φ(t + s)."""
    matrix = np.zeros((_TERMS, _TERMS))
    for k in range(_TERMS):
        hermite = np.polynomial.hermite_e.herme2poly([0] * k + [1])
        matrix[k, : k + 1] = (-1) ** k * hermite / np.prod(np.arange(1, k + 2)) / np.sqrt(2 * np.pi)
    return matrix


_SERIES = _series()
