"""Polynomial trends. A term is the tuple of inputs that it multiplies: (), (0,), (0, 0), (0, 1), …"""

from itertools import combinations_with_replacement

import numpy as np

from rbdo._arrays import FloatArray

Terms = tuple[tuple[int, ...], ...]

TRENDS = ("constant", "linear", "quadratic")


def basis(z: FloatArray, terms: Terms) -> FloatArray:
    """Return the terms' values, (points, terms)."""
    columns = np.ones((len(terms), len(z)))
    for column, term in zip(columns, terms, strict=True):
        for i in term:
            column *= z[:, i]
    return columns.T


def supported_terms(z: FloatArray, trend: str, spare: int) -> Terms | None:
    """Return the trend's terms that these points can tell apart, or None if under `spare` points are left."""
    n, d = z.shape
    kept: list[tuple[int, ...]] = []
    span = np.empty((n, 0))
    for degree in range(TRENDS.index(trend) + 1):
        for term in combinations_with_replacement(range(d), degree):
            rest = basis(z, (term,))[:, 0]
            for _ in range(2):  # Gram–Schmidt needs a second pass to stay orthogonal
                rest = rest - span @ (span.T @ rest)
            if (size := np.linalg.norm(rest)) > 1e-7:
                kept.append(term)
                span = np.column_stack([span, rest / size])
                if degree and len(kept) > n - spare:
                    return None
    return tuple(kept)
