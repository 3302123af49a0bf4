"""An outside program as a model."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from rbdo._errors import InputError, brief, finite_number, suggest
from rbdo._models.calling import attempt
from rbdo._models.model import BaseModel, FilePath, absolute
from rbdo._models.process import STDERR, STDOUT, execute
from rbdo._models.run import Point, Run, Solver, with_retries
from rbdo._models.template import Template

MAX_TEMPLATE = 2**30  # bytes
_SCRIPTS = {".py", ".sh", ".bash", ".bat", ".ps1", ".m", ".jl", ".r", ".pl", ".tcl"}


class Command(BaseModel):
    """A program that is run without a shell, in a new folder for each point.

    `templates` maps a file name in that folder to the file it is filled from; `${name}` in a template or
    an argument becomes the variable's value. `read` takes the folder and returns a dict of the `outputs`.
    A run that exits with an error, passes `timeout` seconds or cannot be read is tried `retries` more
    times. Its folder is kept, inside `folder` if that is given. `cache` and `version` are as for `Model`.
    """

    __module__ = "rbdo"

    def __init__(
        self,
        arguments: Sequence[FilePath],
        templates: Mapping[str, FilePath] | None = None,
        *,
        read: Callable[[Path], Any],
        outputs: Iterable[str],
        timeout: float | None = None,
        retries: int = 1,
        cache: FilePath | None = None,
        version: str = "",
        folder: FilePath | None = None,
    ) -> None:
        words = _words(arguments)
        super().__init__(f"command {Path(words[0]).name!r}", outputs, cache, version, retries)
        if not isinstance(templates, Mapping | None):
            raise InputError(
                f"the templates of {self._name} must be a dict such as {{'beam.inp': 'beam.inp.in'}}, "
                f"not {brief(templates)}."
            )
        self.templates = {
            _inside(k): absolute(v, f"the template {k!r}") for k, v in (templates or {}).items()
        }
        if os.path.dirname(words[0]) and os.path.normpath(words[0]) not in self.templates:
            words[0] = str(absolute(words[0], "the program"))
        self.arguments = tuple(words)
        if not callable(read):
            raise InputError(f"read must be a function that takes the run's folder, not {brief(read)}.")
        self.read = read
        self.timeout = None if timeout is None else finite_number(timeout, f"the timeout of {self._name}")
        if self.timeout is not None and self.timeout <= 0:
            raise InputError(f"the timeout of {self._name} must be positive seconds or None, not {timeout}.")
        self.folder = None if folder is None else absolute(folder, f"the folder of {self._name}")
        self._recipe()

    def _recipe(self) -> "_Recipe":
        """Read the templates as they are now."""
        words = tuple(Template(os.fsencode(word), f"the argument {brief(word)}") for word in self.arguments)
        files = {name: _load(path) for name, path in self.templates.items()}
        programs = frozenset(name for name, path in self.templates.items() if os.access(path, os.X_OK))
        return _Recipe(words, files, programs, self.read, self.outputs, self.timeout, self.folder)

    def _identity(self) -> tuple[object, ...]:
        files = sorted((name, _load(path).text) for name, path in self.templates.items())
        named = [Path(word) for word in self.arguments if os.path.isabs(word) and os.path.isfile(word)]
        scripts = [_load(path).text for path in named if path.suffix.lower() in _SCRIPTS]
        return self.read, self.arguments, files, scripts, sorted(self.outputs), self.version

    def _arguments(self, known: Collection[str]) -> tuple[str, ...]:
        recipe, names = self._recipe(), {}
        for template in (*recipe.words, *recipe.files.values()):
            for name in template.names:
                if name not in known:
                    raise InputError(
                        f"{template.role} uses ${{{name}}}, which is not a variable.{suggest(name, known)} "
                        f"To keep it as text, write $${{{name}}}."
                    )
                names[name] = name
        if not names:
            raise InputError(f"{self._name} has no field such as ${{x}} in its templates or arguments.")
        return tuple(names)

    def _solver(self) -> Solver:
        return partial(with_retries, self._recipe().attempt, self.retries)

    def _limits(self) -> str:
        return f"{super()._limits()}, timeout={self.timeout}"


@dataclass(frozen=True)
class _Recipe:
    """All that a worker needs, so that it need not see the template files."""

    words: tuple[Template, ...]
    files: Mapping[str, Template]
    programs: frozenset[str]
    read: Callable[[Path], Any]
    outputs: tuple[str, ...]
    timeout: float | None
    parent: Path | None

    def attempt(self, point: Point) -> Run:
        began, run = time.perf_counter(), Run()
        folder = self._new_folder()
        try:
            self._write(folder, point)
            words = [os.fsdecode(word.fill(point)) for word in self.words]
            if error := execute(words, folder, self.timeout):
                run = Run(error=f"{error}.")
            else:
                run = attempt(lambda: self.read(folder), self.outputs, {})
                if run.error:
                    run.error = f"`read` failed: {run.error}"
                    # A parser trips in many ways over the output of a solver that gave up.
                    run.mistake &= not run.error.startswith(_TRIPPED)
        finally:
            if not run.error:
                shutil.rmtree(folder, ignore_errors=True)
        if run.error:
            run.error += f" Its files and output are kept in '{folder}'."
        run.seconds = time.perf_counter() - began
        return run

    def _new_folder(self) -> Path:
        try:
            if self.parent:
                self.parent.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix="rbdo-run-", dir=self.parent))
        except OSError as error:
            where = self.parent or tempfile.gettempdir()
            raise InputError(f"cannot make a run's folder in '{where}': {error.strerror}.") from None

    def _write(self, folder: Path, point: Point) -> None:
        for name, template in self.files.items():
            path = folder / name
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(template.fill(point))
                if name in self.programs:
                    path.chmod(0o700)
            except OSError as error:
                raise InputError(f"cannot write '{path}': {error.strerror}.") from None


_TRIPPED = tuple(f"`read` failed: it raised {name}" for name in ("TypeError", "AttributeError"))


def _words(arguments: object) -> list[str]:
    listed = isinstance(arguments, list | tuple) and all(isinstance(a, str | os.PathLike) for a in arguments)
    words = [str(each) for each in arguments] if listed else []  # type: ignore[attr-defined]
    if not words or not words[0] or any("\0" in word for word in words):
        raise InputError(
            "a Command needs a list of strings, the program and its arguments, such as ['ccx', 'beam'], "
            f"not {brief(arguments)}. There is no shell to split a line."
        )
    return words


def _inside(name: object) -> str:
    path = PurePath(name) if isinstance(name, str | os.PathLike) else PurePath()
    if not path.parts or path.anchor or ".." in path.parts or "\0" in str(path):
        raise InputError(f"a template's name must be a file inside the run's folder, not {brief(name)}.")
    if str(path) in (STDOUT, STDERR):
        raise InputError(f"a template cannot be named {name!r}: the program's output goes there.")
    return str(path)


def _load(path: Path) -> Template:
    role = f"the template '{path}'"
    try:
        if not path.is_file():
            raise InputError(f"{role} is not a file. `templates` maps each name to the path of a file.")
        if path.stat().st_size > MAX_TEMPLATE:
            raise InputError(f"{role} is over 1 GiB. Have a small template include it by its full path.")
        return Template(path.read_bytes(), role)
    except OSError as error:
        raise InputError(f"{role} cannot be read: {error.strerror}.") from None
