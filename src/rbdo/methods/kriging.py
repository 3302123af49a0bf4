"""Active kriging."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rbdo._errors import InputError, whole_number
from rbdo._learning.campaign import LARGEST_BATCH
from rbdo._reliability.job import Job
from rbdo._results.analysis import Analysis
from rbdo._results.result import Result
from rbdo.methods.auto import Auto


@dataclass(frozen=True)
class ActiveKriging:
    """Learns each costly output by kriging, and runs the model only where the answer is in doubt.

    `batch` is how many runs it proposes at a time. More than one keeps several workers busy, and takes
    more runs in all.
    """

    batch: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "batch", whole_number(self.batch, "ActiveKriging's batch", 1))
        if self.batch > LARGEST_BATCH:
            raise InputError(f"ActiveKriging's batch must be at most {LARGEST_BATCH}, not {self.batch}.")

    def _analyze(self, job: Job, design: Mapping[str, float], analyze: Callable[..., Analysis]) -> Analysis:
        from rbdo._learning.analysis import learn_analysis

        return learn_analysis(job, design, analyze, self.batch)

    def _optimize(self, job: Job, solve: Callable[..., Result]) -> Result:
        from rbdo._learning.search import Search

        return Search(job, solve, Auto(), self.batch).run()
