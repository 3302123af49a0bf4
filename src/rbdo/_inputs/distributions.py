"""The public families of distributions."""

from rbdo._inputs.bounded import Beta, Triangular, TruncatedNormal, Uniform
from rbdo._inputs.by_moments import Exponential, Gamma, Gumbel, LogNormal, Normal, Weibull

__all__ = [
    "Beta",
    "Exponential",
    "Gamma",
    "Gumbel",
    "LogNormal",
    "Normal",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
]
