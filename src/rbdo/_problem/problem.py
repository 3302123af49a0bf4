"""A problem, validated once."""

import inspect
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rbdo._errors import InputError, brief, finite_number, suggest
from rbdo._functions.binding import Function, FunctionLike, bind
from rbdo._inputs.inputs import Inputs
from rbdo._problem import checks
from rbdo._problem.checks import SYSTEM
from rbdo._problem.design import Choice, Integer, as_variable
from rbdo._problem.objectives import FailureProbability, Mean, Moment, Objective, ObjectiveLike, Std
from rbdo._problem.target import Target

if TYPE_CHECKING:
    from rbdo._models.command import Command
    from rbdo._models.model import BoundModel, Model

_KIND = "a variable or a model output"


class Problem:
    """What may be chosen, what scatters, what must not happen, and what it costs.

    Functions are callables or formulas, and take variables and model outputs by name.
    A limit state fails at g ≤ 0, and a constraint holds at c ≥ 0.
    """

    def __init__(
        self,
        *,
        random: Mapping[Any, Any] | None = None,
        limit_states: Mapping[str, FunctionLike] | None = None,
        design: Mapping[str, Sequence[float] | Integer | Choice] | None = None,
        objective: ObjectiveLike | Mapping[str, ObjectiveLike] | None = None,
        constraints: Mapping[str, FunctionLike] | None = None,
        target: Target | Mapping[str, Target] | None = None,
        system: str | Sequence[Iterable[str]] | None = None,
        correlation: Mapping[tuple[str, str], float] | None = None,
        copulas: Sequence[Any] | None = None,
        times: Sequence[float] | None = None,
        degradation: Mapping[str, FunctionLike] | None = None,
        models: "Sequence[Model | Command] | None" = None,
        **unknown: object,
    ) -> None:
        for name in unknown:
            raise InputError(f"Problem has no keyword {name!r}.{suggest(name, _KEYWORDS)}")
        self.design = checks.named(design, "design", "{'d': (0, 10)}")
        self.limit_states = checks.named(limit_states, "limit_states", "{'yield': 'stress <= 250'}")
        self.constraints = checks.named(constraints, "constraints", "{'fits': 'a + b <= 10'}")
        self.degradation = checks.named(degradation, "degradation", "{'k': 'k * (1 - 0.01 * t)'}")
        self.random = dict(random) if isinstance(random, Mapping) else random
        self.objective, self.target, self.system = objective, target, system
        self.correlation, self.copulas = correlation, copulas
        self.times = checks.service_times(times) or None
        self.models = _model_list(models)

        self._variables = {name: as_variable(name, given) for name, given in self.design.items()}
        self._clock = ["t"] if self.times else []
        checks.distinct_names([("a design variable", self.design), ("the service time", self._clock)])
        self._inputs = Inputs(self.random or {}, correlation, copulas, [*self.design, *self._clock])
        self._bind_functions()
        self._cut_sets = checks.cut_sets(system, self.limit_states)
        self._events = (*self.limit_states, SYSTEM) if self.limit_states else ()
        self._targets = checks.targets(target, self.limit_states, system is not None)
        self._objectives = self._bind_objectives()
        self._constraints = {
            name: self._of_design(given, f"constraint {name!r}", "Make it a limit state.")
            for name, given in self.constraints.items()
        }
        if not self.limit_states and not self._objectives:
            raise InputError("a Problem needs `limit_states`, such as {'yield': 'stress <= 250'}.")
        self._check_some_design()
        self._frozen = True

    def _bind_functions(self) -> None:
        groups = [
            ("a design variable", self.design),
            ("a random variable", self._inputs.names),
            ("the service time", self._clock),
        ]
        variables = checks.distinct_names(groups)
        self._names = checks.distinct_names(groups + [("a model's output", m.outputs) for m in self.models])
        self._integers = {name for name, each in self._variables.items() if isinstance(each, Integer)}
        self._models: list[BoundModel] = []
        self._makers: dict[str, BoundModel] = {}
        for model in self.models:  # a model may take the outputs of those before it
            self._models.append(model._bind([*variables, *self._makers], self._integers))
            self._makers |= dict.fromkeys(model.outputs, self._models[-1])
        if self.degradation and not self.times:
            raise InputError("`degradation` needs `times`, the service times, such as times=[0, 1, 2].")
        self._degradation: dict[str, Function] = {}
        for name, given in self.degradation.items():
            known = variables if name in variables else self._names
            if name not in known or name == "t":
                raise InputError(f"`degradation` names {name!r}, which is not {_KIND}.{suggest(name, known)}")
            self._degradation[name] = bind(
                given, known, f"the degradation of {name!r}", _KIND, self._integers
            )
        self._integers -= set(self.degradation)
        if SYSTEM in self.limit_states:
            raise InputError("no limit state may be named 'system', which names the system event. Rename it.")
        self._limit_states = {
            name: self._bind(given, f"limit state {name!r}") for name, given in self.limit_states.items()
        }

    def _bind(self, source: object, role: str) -> Function:
        return bind(source, self._names, role, _KIND, self._integers)

    def _of_design(self, source: object, role: str, remedy: str) -> Function:
        function = self._bind(source, role)
        if callable(source) and set(function.arguments) == set(self._names):  # it may take **kwargs
            steady = [name for name in self._names if not self._scatters(name)]
            if any(p.kind is p.VAR_KEYWORD for p in inspect.signature(source).parameters.values()):
                return bind(source, steady, role, "a design variable", self._integers)
        for name in filter(self._scatters, function.arguments):
            raise InputError(f"{role} must be a function of the design, but {name!r} is random. {remedy}")
        return function

    def _scatters(self, name: str) -> bool:
        return name in self._inputs.names and bool(self._inputs.columns([name]))

    def _bind_objectives(self) -> dict[str, Objective]:
        if self.objective is None:
            return {}
        if not isinstance(self.objective, Mapping):
            return {"cost": self._bind_objective(self.objective, "the objective")}
        given = checks.named(self.objective, "objective", "{'mass': ..., 'risk': ...}")
        return {name: self._bind_objective(each, f"objective {name!r}") for name, each in given.items()}

    def _bind_objective(self, given: object, role: str) -> Objective:
        if given in (FailureProbability, Mean, Std):
            raise InputError(
                f"{role} is a class. Call it, as in rbdo.FailureProbability() or rbdo.Mean('x')."
            )
        if isinstance(given, FailureProbability):
            checks.require_event(given.name, self._events, role)
            return given
        if isinstance(given, Mean | Std):
            return Moment(self._bind(given.function, role), spread=isinstance(given, Std))
        function = self._of_design(given, role, "Use the design variable, or wrap it in rbdo.Mean(...).")
        if function.is_comparison:
            raise InputError(f"{role} is the comparison {brief(given)}. Move it to `constraints`.")
        return function

    def _check_some_design(self) -> None:
        """Refuse parameters that are invalid everywhere. If only in places, the search avoids those."""
        low, high = ([getattr(each, end) for each in self._variables.values()] for end in ("low", "high"))
        shares = itertools.chain([0.5, 1.0, 0.0], np.random.default_rng(0).random((64, len(low))))
        errors = []
        for share in shares:
            point = np.add(low, share * np.subtract(high, low))
            try:
                return self._check_inputs(dict(zip(self._variables, point.tolist(), strict=True)))
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _check_inputs(self, design: Mapping[str, float]) -> None:
        middle = {key: (each.low + each.high) / 2 for key, each in self._inputs.intervals.items()}
        self._inputs.check({**design, **middle, **dict.fromkeys(self._clock, (self.times or [0.0])[-1])})

    def _point(self, given: object, what: str) -> dict[str, float]:
        """Return a user's design as numbers, in the order of the design variables."""
        if not isinstance(given, Mapping) and getattr(given, "ndim", 0) == 1 and hasattr(given, "items"):
            given = dict(given.items())  # a pandas Series
        values = checks.named(given, what, "{'d1': 2.8, 'd2': 3.2}")
        for name in values:
            if name not in self._variables:
                hint = suggest(name, self._variables)
                raise InputError(f"`{what}` names {name!r}, which is not a design variable.{hint}")
        if missing := [name for name in self._variables if name not in values]:
            raise InputError(
                f"`{what}` needs a value for each design variable, and has none for {', '.join(missing)}."
            )
        point = {name: finite_number(values[name], f"{name!r} in `{what}`") for name in self._variables}
        for name, variable in self._variables.items():
            if isinstance(variable, Integer):
                if not point[name].is_integer():
                    raise InputError(f"{name!r} is an Integer, but `{what}` gives {point[name]!r}.")
                point[name] = int(point[name])
        return point

    @property
    def _expensive(self) -> bool:
        return any(model.expensive for model in self._models)

    def _functions(self) -> list[Function]:
        bound = [each.function if isinstance(each, Moment) else each for each in self._objectives.values()]
        others = [*self._limit_states.values(), *self._degradation.values(), *self._constraints.values()]
        return others + [each for each in bound if isinstance(each, Function)]

    def _replace(self, **keywords: Any) -> "Problem":
        return Problem(**{name: getattr(self, name) for name in _KEYWORDS} | keywords)

    def __setattr__(self, name: str, value: object) -> None:
        if "_frozen" in self.__dict__:
            raise AttributeError(f"a Problem cannot be changed once it is made. Make another with {name}=….")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        parts = {"design": self.design, "random": self._inputs.names, "limit_states": self.limit_states}
        return f"Problem({', '.join(f'{key}={list(names)}' for key, names in parts.items())})"


_KEYWORDS = tuple(inspect.signature(Problem).parameters)[:-1]


def _model_list(models: Any) -> "list[Model | Command]":
    listed = [] if models is None else list(models) if isinstance(models, list | tuple) else [models]
    for model in listed:
        if not hasattr(model, "_bind"):
            raise InputError(f"`models` must hold rbdo.Model or rbdo.Command objects, not {brief(model)}.")
    return listed
