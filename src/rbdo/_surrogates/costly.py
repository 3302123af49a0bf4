"""What is costly in a problem, and the same problem with that replaced by surrogates."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._errors import InputError
from rbdo._functions.binding import Function
from rbdo._models.model import BaseModel, BoundModel, Model
from rbdo._problem.objectives import Mean, Moment, Std
from rbdo._problem.problem import Problem
from rbdo._reliability.job import Job
from rbdo._reliability.space import Values, _Scope

Arrays = Mapping[str, FloatArray]


class Costly:
    """`problem` is the job's, restated so that all that is costly is an output of one of `models`.

    Those are its expensive models. Where it has none, and a surrogate method was asked for by name,
    they are its cheap models, and one more that gives the functions that use no model.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self.problem = problem = job.problem
        self._own: dict[str, Function] = {}
        if not problem._expensive:
            self.problem = self._restate(problem)
        used = reach(self.problem, [name for each in self.problem._functions() for name in each.arguments])
        self.models = [
            model
            for model in self.problem._models
            if (model.expensive or not problem._expensive) and any(name in used for name in model.outputs)
        ]
        self.outputs = {name: model for model in self.models for name in model.outputs if name in used}

    def arguments(self, output: str) -> tuple[str, ...]:
        """Return the names that an output is known to depend on."""
        return (self._own.get(output) or self.outputs[output]).arguments

    def run(self, model: BoundModel, values: Arrays) -> dict[str, FloatArray]:
        """Run one of `models` at n points, within the job's budget. A failed run gives NaN."""
        if not self.job.problem._expensive:
            self.job.spend(len(values[model.arguments[0]]))
        return self.job.runner.run(model, values)

    def stand_in(self, surrogates: Iterable[Model]) -> Problem:
        """Return the problem with these cheap models in the place of those whose outputs they give."""
        cheap, models = list(surrogates), list[BaseModel]()
        for model in self.problem._models:
            models += [each for each in cheap if each.outputs[0] in model.outputs] or [model.model]
        needed = reach(self.problem, self.outputs)
        idle = [each for each in models if each.expensive and not set(each.outputs) & set(needed)]
        return self.problem._replace(models=[each for each in models if each not in idle])

    def _restate(self, problem: Problem) -> Problem:
        def output(function: Function, name: str) -> Any:
            reached = reach(problem, function.arguments)
            if not function.arguments or any(each in problem._makers for each in reached):
                return function.source
            self._own[label := fresh_name(name, [*problem._names, *self._own])] = function
            return label

        limit_states = {name: output(each, name) for name, each in problem._limit_states.items()}
        objectives = {
            name: (Std if each.spread else Mean)(output(each.function, name))
            for name, each in problem._objectives.items()
            if isinstance(each, Moment)
        }
        if not self._own:
            return problem
        arguments = dict.fromkeys(name for each in self._own.values() for name in each.arguments)
        model = cheap_model(lambda x: {k: each(x) for k, each in self._own.items()}, arguments, self._own)
        model._name = "the limit states"
        return problem._replace(
            limit_states=limit_states,
            objective=with_objectives(problem, objectives),
            models=[*problem.models, model],
        )


def as_built(problem: Problem, u: FloatArray, design: Values) -> dict[str, FloatArray]:
    """Return every variable, (n,), at the rows of u. `design` holds "t" too, where there are times."""
    inputs = problem._inputs
    values = {**design, **inputs.transform(dict(enumerate(u.T)), design, inputs.names)}
    return {name: np.broadcast_to(np.asarray(each, float), len(u)) for name, each in values.items()}


def arguments_at(job: Job, model: BoundModel, values: Arrays, aged: bool = True) -> dict[str, FloatArray]:
    """Return what a model is given at these variables. The job's own models give the earlier outputs."""
    shape = next(iter(values.values())).shape
    given = _Scope(job, values, shape, aged).take(model.arguments)
    if any(np.ndim(each) > 1 for each in given.values()):
        raise InputError(f"{model.name} takes an output with several entries, but takes only numbers.")
    return {name: np.broadcast_to(each, shape) for name, each in given.items()}


def cheap_model(
    function: Callable[[Arrays], Arrays], arguments: Iterable[str], outputs: Iterable[str]
) -> Model:
    """Return a vectorized model, from a function of a dict of (n,) arrays to a dict of outputs."""

    def surrogate(**values: FloatArray) -> dict[str, FloatArray]:
        return dict(function(values))

    parameters = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in arguments]
    surrogate.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return Model(surrogate, list(outputs), vectorized=True, expensive=False)


def table(values: Arrays, names: Sequence[str]) -> FloatArray:
    """Return the named arrays as the columns of one."""
    return np.array([values[name] for name in names], dtype=float).T


def reach(problem: Problem, names: Iterable[str], aged: bool = True) -> list[str]:
    """Return these names, and all that they are computed from by models and degradation."""
    found = list(dict.fromkeys(names))
    for name in found:  # the list grows as it is walked
        for source in (problem._makers.get(name), problem._degradation.get(name) if aged else None):
            found += [each for each in (source.arguments if source else ()) if each not in found]
    return found


def with_objectives(problem: Problem, changed: Mapping[str, Any]) -> Any:
    """Return the problem's `objective` keyword, with some of its objectives replaced."""
    if isinstance(problem.objective, Mapping):
        return {**problem.objective, **changed}
    return next(iter(changed.values()), problem.objective)


def fresh_name(wish: str, taken: Collection[str]) -> str:
    """Return a name that a formula can use, and that is not taken."""
    name = "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in wish[:40])
    name = f"of_{name}"
    while name in taken:
        name += "_"
    return name
