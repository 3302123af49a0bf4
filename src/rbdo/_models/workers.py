"""Doing tasks side by side: on a count of processes, an Executor or a Dask Client."""

import numbers
import os
import sys
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from functools import lru_cache, partial
from itertools import islice
from typing import Any, TypeVar

from rbdo._errors import InputError, brief

Item = TypeVar("Item")
Answer = TypeVar("Answer")

MAX_PROCESSES = 1024
_QUEUED = 256  # tasks handed over at a time: enough for a cluster to grow on, and flat in memory


class Workers:
    """What `workers=` names. An Executor or a Client belongs to the user, and is never shut down."""

    def __init__(self, workers: Any = 1) -> None:
        self._given: Any = workers
        self._is_count = isinstance(workers, numbers.Integral) and not isinstance(workers, bool)
        self._is_dask = hasattr(self._given, "get_executor") and hasattr(self._given, "nthreads")
        if not (
            (self._is_count and 1 <= self._given <= MAX_PROCESSES)
            or self._is_dask
            or isinstance(self._given, futures.Executor)
        ):
            raise InputError(
                f"workers must be a count from 1 to {MAX_PROCESSES}, a concurrent.futures.Executor "
                f"or a Dask Client, not {brief(workers)}."
            )

    @property
    def count(self) -> int:
        """How many tasks can run at once, as far as can be told."""
        if self._is_count:
            return int(self._given)
        if self._is_dask:
            return max(1, int(sum(self._given.nthreads().values())))
        return int(getattr(self._given, "_max_workers", None) or os.cpu_count() or 1)

    def map_unordered(
        self, function: Callable[[Item], Answer], items: Iterable[Item]
    ) -> Generator[tuple[int, Answer], None, None]:
        """Yield (index, function(item)) as each task ends. Lambdas work; closing cancels what is left."""
        if self._is_count and self._given == 1:
            yield from enumerate(map(function, items))
            return
        try:
            if isinstance(self._given, futures.ThreadPoolExecutor):
                yield from self._on_executor(partial(_numbered, function), enumerate(items))
                return
            from rbdo._models.shipping import pack, unpack

            task = partial(_unpack_and_call, pack(function))
            parcels = (pack(each) for each in enumerate(items))
            results = (self._on_processes if self._is_count else self._on_executor)(task, parcels)
            try:
                yield from map(unpack, results)
            finally:
                results.close()
        except Exception as error:
            if not isinstance(error, futures.BrokenExecutor) and type(error).__name__ != "KilledWorker":
                raise
            raise InputError(
                "a worker process died, as it does when a solver crashes inside Python or runs out of "
                "memory. Finished runs are kept. Run such a solver as an rbdo.Command, or use fewer workers."
            ) from error

    def _on_processes(self, task: Callable[[Any], Any], items: Iterable[Any]) -> Generator[Any, None, None]:
        from joblib import Parallel, delayed

        pool = Parallel(int(self._given), return_as="generator_unordered", batch_size=1, max_nbytes=None)
        results = pool(delayed(_as_at_home)(os.getcwd(), sys.path, task, item) for item in items)
        try:
            for result in results:  # noqa: UP028 (`yield from` would close it before the filter is set)
                yield result
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib warns of the tasks that it cancels
                results.close()

    def _on_executor(self, task: Callable[[Any], Any], items: Iterable[Any]) -> Generator[Any, None, None]:
        executor = self._given.get_executor(pure=False) if self._is_dask else self._given
        waiting = iter(items)
        room = max(_QUEUED, 2 * self.count)
        running: set[futures.Future[Any]] = set()
        try:
            while True:
                running.update(executor.submit(task, item) for item in islice(waiting, room - len(running)))
                if not running:
                    return
                done, running = futures.wait(running, return_when=futures.FIRST_COMPLETED)
                # Good results first, so that one task's error loses none of them.
                for future in sorted(done, key=lambda each: each.exception() is not None):
                    yield future.result()
        finally:
            for future in running:
                future.cancel()
            if self._is_dask:
                executor.shutdown(wait=False)  # our own view of the Client


def _numbered(function: Callable[[Item], Answer], entry: tuple[int, Item]) -> tuple[int, Answer]:
    return entry[0], function(entry[1])


def _as_at_home(folder: str, path: list[str], task: Callable[[Item], Answer], item: Item) -> Answer:
    """joblib reuses its processes, which may have started before the script moved on."""
    os.chdir(folder)
    sys.path.extend([entry for entry in path if entry not in sys.path])
    return task(item)


@lru_cache(maxsize=4)
def _function(parcel: bytes) -> Any:
    from rbdo._models.shipping import unpack

    return unpack(parcel)


def _unpack_and_call(function: bytes, entry: bytes) -> bytes:
    from rbdo._models.shipping import pack, unpack

    return pack(_numbered(_function(function), unpack(entry)))
