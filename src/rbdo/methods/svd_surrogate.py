"""Failure over time on a surrogate of the whole response curve (Son 2015)."""

from dataclasses import dataclass
from typing import Any

from rbdo._errors import InputError, brief, finite_number, whole_number
from rbdo._problem.problem import Problem
from rbdo._reliability.job import Job
from rbdo.methods._modes import Modes
from rbdo.methods._on_surrogates import OnSurrogates
from rbdo.methods._quick import Sampled
from rbdo.methods._stand_in import StandIn
from rbdo.methods._trials import Trials
from rbdo.methods.set_theory import SetTheory

_MOST_RUNS = 1000


@dataclass(frozen=True, kw_only=True)
class SVDSurrogate(OnSurrogates):
    """Samples a surrogate made of the leading singular vectors of `runs` Latin hypercube runs.

    It keeps the modes that hold the share `energy` of each entry's variance, and fits their weights by
    kriging, or by any scikit-learn `regressor`. With `paper`, it follows the paper instead: `runs` for each
    service time within ±3σ, the singular values of at least 1, quadratics, and the paper's sum over time.
    """

    runs: int = 200
    energy: float = 0.999999
    regressor: Any = None
    paper: bool = False

    _most_batches = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "runs", whole_number(self.runs, "SVDSurrogate's runs", 5))
        if self.runs > _MOST_RUNS:
            raise InputError(f"SVDSurrogate's runs must be at most {_MOST_RUNS:,}, not {self.runs:,}.")
        if not 0 < finite_number(self.energy, "SVDSurrogate's energy") <= 1:
            raise InputError(f"SVDSurrogate's energy must be a share such as 0.9999, not {self.energy}.")
        fits = all(hasattr(self.regressor, name) for name in ("fit", "predict", "get_params"))
        if self.regressor is not None and (isinstance(self.regressor, type) or not fits):
            raise InputError(
                f"SVDSurrogate's regressor must be a scikit-learn regressor, such as SVR(), "
                f"not {brief(self.regressor)}."
            )
        if not isinstance(self.paper, bool):
            raise InputError(f"SVDSurrogate's paper must be True or False, not {brief(self.paper)}.")

    def _trials(self, job: Job) -> Trials:
        energy = None if self.paper else self.energy
        return Trials(job, lambda x, y, _: Modes(x, y, energy, self.regressor), each_time=self.paper)

    def _batch(self, trials: Trials) -> int:
        return self.runs

    def _radius(self, problem: Problem) -> float:
        return 3.0 if self.paper else super()._radius(problem)

    def _evaluator(self, stand_in: StandIn) -> SetTheory | Sampled:
        return SetTheory(paper=True) if self.paper else Sampled(0.01)
