"""The progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rbdo._errors import InputError, brief

_DELAY = 0.3  # seconds: a job that is over sooner needs no bar
_PERIOD = 0.1


def wanted(progress: object) -> bool:
    """Return whether to show a bar. None means on a terminal or in a notebook."""
    if progress is None:
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not isinstance(progress, bool):
        raise InputError(f"progress must be True, False or None, not {brief(progress)}.")
    return progress


@contextmanager
def bar(
    progress: object, most: int | None, unit: str = "calls"
) -> Iterator[Callable[[str, int], None] | None]:
    """Yield a function that takes the stage and the calls so far, or None if no bar is wanted."""
    if not wanted(progress):
        yield None
        return
    with ExitStack() as stack:
        shown: list[Any] = []
        due = time.monotonic() + (0 if progress else _DELAY)

        def show(stage: str, calls: int) -> None:
            nonlocal due
            if (now := time.monotonic()) >= due or (shown and calls == most):
                due = now + _PERIOD
                if not shown:
                    shown.append(stack.enter_context(_display(unit)))
                    shown.append(shown[0].add_task(stage, total=most))
                shown[0].update(shown[1], description=stage, completed=calls)

        yield show


def _display(unit: str) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:,} " + unit),
    )
    console = Console(stderr=True)
    return Progress(
        *columns, TimeElapsedColumn(), console=console, transient=console.is_terminal, redirect_stdout=False
    )
