"""Outputs that rest at one value until something happens, as a plastic strain rests at zero."""

import numpy as np
from scipy.special import erfcx

from rbdo._arrays import FloatArray
from rbdo._surrogates.process import fit

_TIES = 3


def without_plateau(
    x: FloatArray, y: FloatArray, box: tuple[FloatArray, FloatArray]
) -> tuple[FloatArray, tuple[float, float] | None]:
    """Continue the output smoothly past its plateau. Also return the limits that bring the plateau back."""
    for sign in (1.0, -1.0) if y.ndim == 1 else ():
        edge = float((sign * y).min())
        flat = sign * y == edge
        if flat.sum() >= _TIES and len(np.unique(y[~flat])) >= _TIES:
            mean, std = fit(x[~flat], sign * y[~flat], noisy=True, box=box).predict_with_std(x[flat])
            # The mean of each prediction, given that it lies beyond the edge.
            above = np.clip((mean - edge) / (std + 1e-12 * np.ptp(y)), -25.0, 1e6)
            continued = y.copy()
            continued[flat] = sign * np.minimum(mean - std * (2 / np.pi) ** 0.5 / erfcx(above / 2**0.5), edge)
            return continued, (edge, np.inf) if sign > 0 else (-np.inf, -edge)
    return y, None
