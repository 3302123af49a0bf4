"""The cheapest tolerances within a budget.

With a price on the budget, each row chooses by itself, and one price uses the budget up. Where the weights
depend on the tolerances (uniform and triangular rows), the two are iterated. Steps and processes make a
knapsack, which is solved by dynamic programming around that optimum.
"""

import bisect
from collections.abc import Callable

import numpy as np

from rbdo._arrays import FloatArray, IntArray
from rbdo._tolerance.budgets import Budget
from rbdo._tolerance.choices import Choices

_LARGEST_LOG_PRICE = 500.0
_MOST_STATES = 2_000

Menu = tuple[list[int], FloatArray]  # rows, and options × rows of their tolerances


def cheapest(choices: Choices, budget: Budget) -> FloatArray:
    """Return the optimum. The tightest tolerances must be within the budget."""
    t, log_price, weights = _relaxed(choices, budget)
    if choices.menus:
        # The smooth rows move together along their optimal path, so they are one menu.
        smooth = list(choices.curves)
        prices = log_price + np.sinh(np.linspace(-3, 3, 301))
        path = np.array([choices.at_price(each, weights, budget.power)[smooth] for each in prices])
        t = _pack(choices, budget, [*_process_menus(choices), (smooth, path)], t)
        t = _relaxed(choices.holding_processes(t), budget)[0]
    return rounded(choices, budget, t)


def rounded(choices: Choices, budget: Budget, t: FloatArray) -> FloatArray:
    """Return the cheapest tolerances near the optimum `t` that can go on a drawing."""
    safe = choices.rounded_down(t)
    if not choices.step:
        return safe
    menus = [([row], choices.steps_near(row, t[row])[:, None]) for row in choices.curves]
    return _pack(choices, budget, menus + _process_menus(choices), safe)


def _process_menus(choices: Choices) -> list[Menu]:
    return [([row], tolerances[:, None]) for row, (tolerances, _) in choices.menus.items()]


def _relaxed(choices: Choices, budget: Budget) -> tuple[FloatArray, float, FloatArray]:
    """Return the optimum without steps, its price and its weights."""

    def spend(weights: FloatArray, guess: float) -> tuple[FloatArray, float]:
        root = _last_root(lambda each: budget.excess(choices.at_price(each, weights, budget.power)), guess)
        return choices.low if root is None else choices.at_price(root, weights, budget.power), root or 0.0

    weights = budget.weights(0 * choices.low)
    t, log_price = spend(weights, 0.0)
    cost, stride = choices.chain.costs(t).sum(), 1.0
    used = weights > 0
    for _ in range(200):
        change = np.zeros(len(t))
        change[used] = np.log(budget.weights(t)[used] / weights[used])
        change = np.clip(change - change[used].max(), -4, 0)
        if stride * np.abs(change).max() < 2e-3:  # the cost is second order in this
            break
        trial_weights = weights * np.exp(stride * change)
        trial, trial_price = spend(trial_weights, log_price)
        if (trial_cost := choices.chain.costs(trial).sum()) < cost:
            gain, stride = 1 - trial_cost / cost, min(1.3 * stride, 1.0)
            t, log_price, weights, cost = trial, trial_price, trial_weights, trial_cost
            if gain < 1e-6:
                break
        else:
            stride /= 3
    return t, log_price, weights


def _last_root(excess: Callable[[float], float], guess: float) -> float | None:
    """Return the least x at which a falling function is not positive, or None if there is none."""
    from scipy.optimize import brentq

    direction = 1 if excess(guess) > 0 else -1
    near, far, stride = guess, guess + direction / 2, 1.0
    while (excess(far) > 0) == (direction > 0):
        if abs(far) > _LARGEST_LOG_PRICE:
            return None if direction > 0 else far
        near, far, stride = far, far + direction * stride, 2 * stride
    root, nudge = float(brentq(excess, near, far, xtol=1e-13, disp=False)), 1e-13
    while excess(root) > 0:
        root, nudge = root + nudge, 8 * nudge
    return root


def _pack(choices: Choices, budget: Budget, menus: list[Menu], safe: FloatArray) -> FloatArray:
    """Choose from each menu for the least cost within the budget. `safe` is the set to beat."""
    weights, power, dimensions = budget.weights(safe), budget.power, choices.chain.dimensions
    menus = [menu for menu in menus if menu[0]]
    varied = np.isin(np.arange(len(safe)), [row for rows, _ in menus for row in rows])
    if not (weights @ (varied * safe**power)) > 0:
        return safe
    # The load is exact for normal rows and the worst case, and a linearization otherwise: allow for that.
    swelling = _last_root(lambda x: budget.excess(np.where(varied, safe * np.exp(-min(x, 5.0)), safe)), 0.0)
    cap = 1.1 * float(weights @ (varied * safe**power)) * np.exp(-power * max(swelling or 0.0, -30))
    loads = [options**power @ weights[rows] for rows, options in menus]
    costs = [
        np.sum(
            [cost(options[:, at]) for at, row in enumerate(rows) if (cost := dimensions[row].cost)], axis=0
        )
        for rows, options in menus
    ]
    picks = _front(loads, costs, cap)

    def tolerances(state: int) -> FloatArray:
        t = safe.copy()
        for (rows, options), pick in zip(menus, picks[state], strict=True):
            t[rows] = options[pick]
        return t

    # Along the front the cost falls and the load rises. Look a little past the first state that fails.
    first_over = bisect.bisect(
        range(len(picks)), False, key=lambda state: budget.excess(tolerances(state)) > 0
    )
    trials = map(tolerances, range(max(first_over - 1, 0), min(first_over + 20, len(picks))))
    within = [safe, *(t for t in trials if budget.excess(t) <= 0)]
    return min(within, key=lambda t: choices.chain.costs(t).sum())


def _front(loads: list[FloatArray], costs: list[FloatArray], cap: float) -> IntArray:
    """Return states × menus of picks, by rising load, such that no other is both lighter and cheaper."""
    load, cost = np.zeros(1), np.zeros(1)
    cap -= sum(each.min() for each in loads)
    survivors = []
    for more_load, more_cost in zip(loads, costs, strict=True):
        load = np.add.outer(more_load - more_load.min(), load).ravel()
        cost = np.add.outer(more_cost, cost).ravel()
        order = np.argsort(load, kind="stable")
        order = order[load[order] <= max(cap, 0)]
        best = np.minimum.accumulate(cost[order])
        order = order[np.r_[True, best[1:] < best[:-1]]]
        if len(order) > _MOST_STATES:  # keep the lightest state in each slice of the load
            order = order[
                np.unique(np.floor(load[order] / load[order[-1]] * _MOST_STATES), return_index=True)[1]
            ]
        survivors.append(np.divmod(order, len(load) // len(more_load)))
        load, cost = load[order], cost[order]
    states, picks = np.arange(len(load)), []
    for options, parents in reversed(survivors):
        picks.append(options[states])
        states = parents[states]
    return np.array(picks[::-1]).T
