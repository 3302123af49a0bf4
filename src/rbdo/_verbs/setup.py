"""What every verb does first: check its options, and open a job."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from rbdo import methods
from rbdo._errors import InputError, brief, whole_number
from rbdo._models.runner import Runner
from rbdo._problem.problem import Problem
from rbdo._reliability.case import Method
from rbdo._reliability.job import Job
from rbdo._verbs.progress import bar


def method_for(problem: object, method: object) -> Method:
    """Return the method to use, which for a costly model turns `auto` into active kriging."""
    if not isinstance(problem, Problem):
        raise InputError(f"the first argument must be an rbdo.Problem, not {brief(problem)}.")
    chosen = methods._resolve(method)
    return methods._resolve("kriging") if problem._expensive and hasattr(chosen, "_is_the_check") else chosen


@contextmanager
def open_job(
    problem: Problem, seed: object, workers: object, max_calls: object, progress: object
) -> Iterator[Job]:
    most = None if max_calls is None else whole_number(max_calls, "max_calls", 1)
    number = whole_number(seed, "seed", 0)
    with (
        bar(progress, most) as show,
        Runner(workers, most, lambda _: job.tell(job.stage)) as runner,
        ExitStack() as stack,
    ):
        if not problem._expensive:  # a user's solver keeps its threads
            stack.enter_context(_ONE_THREAD)
        job = Job(problem, number, runner, most, show)
        yield job


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneThread:
    """Holds BLAS to one thread while any job runs: a sum split among threads changes in its last digits."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._jobs:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._jobs += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()
