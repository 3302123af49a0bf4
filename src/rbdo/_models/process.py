"""Running a program to its end or its time-out."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rbdo._errors import InputError

STDOUT, STDERR = "stdout.txt", "stderr.txt"


def execute(arguments: Sequence[str], folder: Path, timeout: float | None) -> str:
    """Run a program in `folder`, without a shell. Return what went wrong, or an empty string."""
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env={**os.environ, "PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
            raise InputError(
                f"the program {arguments[0]!r} cannot be started: {error.strerror}. "
                "Install it and put it on the PATH, or give the full path of an executable file."
            ) from None
        except OSError as error:
            return f"it could not be started ({error.strerror})"
    try:
        status = process.wait(timeout)
    except subprocess.TimeoutExpired:
        return f"it passed the time-out of {timeout:g} s and was ended"
    finally:
        if process.returncode != 0:  # also on Ctrl-C, which its own session does not hear
            _end_family(process)
    if status == 0:
        return ""
    how = f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
    words = _last_line(folder / STDERR) or _last_line(folder / STDOUT)
    return f"it {how}, saying {words!r}" if words else f"it {how}"


def _end_family(process: subprocess.Popen[bytes]) -> None:
    """End the process group, and the descendants that left it, as MPI ranks do."""
    family = []
    if process.returncode is None:
        import psutil

        with suppress(psutil.Error):
            family = psutil.Process(process.pid).children(recursive=True)
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for member in family:
        with suppress(psutil.Error):
            member.kill()
    process.wait()


def _last_line(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 2000))
            lines = file.read().decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    return lines[-1].strip()[-200:] if lines else ""
