"""Mixtures to sample from, made from design points."""

from dataclasses import replace

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._reliability.design_points import DesignPoints, curvatures, hazard
from rbdo._reliability.event import Event
from rbdo._reliability.mixture import Component, rescaled

_MOST_CURVED = 60  # variables up to which a Hessian is worth its points


def around(points: DesignPoints, failures: FloatArray, pilot: float) -> list[Component]:
    """Return unit normals at the design points, and one at the origin if a `pilot` share of samples fail."""
    pairs = zip(points.weights, points.u.T, strict=True)
    components = [Component.round(weight**0.8, u, u) for weight, u in pairs]
    if pilot <= (0.1 if components else 0.02):
        return components
    lead = points.alpha[:, 0] if components else failures.mean(axis=1)
    plain = Component.round(3 * pilot, np.zeros(len(lead)), lead)
    return [plain, *rescaled(components, max(1 - plain.share, 0.1))]


def bent(event: Event, components: list[Component]) -> list[Component]:
    """Fit the leading components to the curvature at their design points."""
    if not 1 < event.dimension <= _MOST_CURVED or event.allowance < 20 * event.dimension**2:
        return components
    least = sum(each.share for each in components) / 12
    parts = (_bent(event, each) if each.share > least and each.mean.any() else [each] for each in components)
    return [each for part in parts for each in part]


def _bent(event: Event, flat: Component) -> list[Component]:
    beta = float(np.linalg.norm(flat.mean))
    if (found := curvatures(event, flat.mean / beta, beta, step=1.0)) is None:
        return [flat]
    effects = hazard(beta) * found[0]  # failures have the variance 1 / (1 + effect) along each axis
    kept = np.abs(effects) > 0.01
    if not kept.any() or effects.min() < -0.85:
        return [flat]
    # The surface is a paraboloid only near the point, so the fit is a little wide.
    wider = 1 + np.minimum(np.abs(effects[kept]), 1) / (3 * kept.sum() ** 0.5)
    spreads = wider / np.sqrt(1 + effects[kept])
    curved = replace(
        flat, lead=flat.mean / beta, axes=found[1][:, kept], spreads=spreads, curvatures=found[0][kept]
    )
    # In many dimensions the guard is spread too thin to notice a poor fit, so the flat one stays beside it.
    return [curved, replace(flat, share=flat.share / 16)] if event.dimension > 3 else [curved]
