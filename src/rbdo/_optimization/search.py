"""The global search: a screen and pymoo find the basins, and each one that looks promising is polished."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray, IntArray
from rbdo._optimization.archive import Archive
from rbdo._optimization.landscape import COARSE
from rbdo._optimization.point import Point, scalar_costs
from rbdo._optimization.polish import polish

_ALONG = np.linspace(0, 1, 17)
_CHEAP_SEARCH = 200_000  # calls
_LEADERS = 192  # designs among which basins are looked for


def screen_size(archive: Archive, effort: float) -> int:
    n = len(archive.land.cube.names)
    if archive.land.space.problem._expensive:
        return 8 * n
    return int(min(256 * n, 1024) * effort / (4 if archive.land.method_betas and n > 2 else 1))


def basins(archive: Archive, algorithm: Any, start: FloatArray | None, effort: float) -> list[Point]:
    """Return the local optima that were found among continuous designs, the best first."""
    n = len(archive.land.cube.names)
    archive.screen(screen_size(archive, effort), start)
    costly = archive.land.space.problem._expensive
    if algorithm is not None:
        archive.run(archive.evolve(algorithm, archive.z), 200, 15)
    elif len(archive.z) >= 8 and n > 2 and not costly:  # in a plane, the screen leaves no gaps to fill
        archive.run(archive.evolve(None, archive.z[archive.order[: min(16 + 2 * n, 60)]]), 2, 2)
    hunt = _Hunt(archive)
    if start is not None:
        hunt.polish(start)
    hunt.run(0 if costly else 2, 12)
    # Several optima, or a polish that did not settle, mean a rugged landscape that needs more of everything.
    many = sum(each.converged for each in hunt.optima) > 2 or hunt.optima[0].violation
    if (many or not hunt.optima[0].converged) and not costly:
        # A closer screen tells neighbouring basins apart, where designs are cheap enough for one.
        if many and n <= 3 and archive.land.space.job.calls < _CHEAP_SEARCH:
            archive.screen(8 * screen_size(archive, effort), start)
        hunt.run(4, int((10 + 2 * n) * effort) if many else 0)
        first = archive.z[archive.order[: archive.screened // 4 : max(archive.screened // 160, 1)]]
        if len(first) >= 8:
            archive.run(archive.evolve(None, first), int(min(10 * n * n, 150) * effort) + 1, 4 + 2 * n)
        hunt.run(2, 6)
    if n > 2 and not costly:
        hunt.exchange()
    return hunt.optima


class _Hunt:
    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.optima: list[Point] = []
        self.tried: list[FloatArray] = []

    @property
    def _spacing(self) -> float:
        return float(self.archive.screened ** (-1 / self.archive.z.shape[1]))

    def polish(self, start: FloatArray) -> bool:
        """Polish from there, and say whether that led anywhere new."""
        self.tried.append(start)
        settled = [each for each in self.optima if each.converged and not each.violation]
        point = polish(self.archive.land, start, stride=min(2 * self._spacing, 1), known=settled)
        if point is None:
            return False
        self.archive.keep(point)
        self.archive.record.offer("polish", point)
        self.tried.append(point.z)
        # Polishes that stall on a kink all end in different places, and are news only if they are better.
        best = self.optima[0] if self.optima else point
        news = point.converged or point.rank < (best.violation, best.cost - 0.01 * abs(best.cost))
        twins = [each for each in self.optima if each.same_as(point)]
        self.optima = [each for each in self.optima if not any(each is twin for twin in twins)]
        self.optima.append(min([*twins, point], key=lambda each: each.rank))
        self.optima.sort(key=lambda each: each.rank)
        return news and not twins

    def run(self, patience: int, most: int) -> None:
        """Polish until `patience` starts in a row have led nowhere new."""
        misses, first = 0, self.archive.order[0]
        if not self.optima or self._unpolished(first):
            self.polish(self.archive.z[first])
        for start in itertools.islice(self._starts(), most if patience else 0):
            misses = 0 if self.polish(start) else misses + 1
            if misses >= patience:
                break

    def exchange(self) -> None:
        """Look along each axis through the best optimum for a lower Lagrangian, and polish from there.

        Where costs have economies of scale, a variable that rests on its bound may be worth a long step
        though not a short one.
        """
        land = self.archive.land
        axes = np.flatnonzero(land.cube.free)
        while (best := self.optima[0]).prices and best.converged and not best.violation:
            z = np.tile(best.z, (len(axes), len(_ALONG), 1))
            z[np.arange(len(axes)), :, axes] = _ALONG
            heights = land(z.reshape(-1, len(best.z)), COARSE)
            costs = scalar_costs(land, heights)
            worth = sum(price * heights.margins[:, row] for row, price in best.prices.items())
            # The saving for each unit spent, so that the longest step does not always come first.
            gains = (
                (worth - (costs - best.cost)) / (np.abs(worth) + 1e-3 * abs(best.cost) + 1e-300)
            ).reshape(z.shape[:2])
            gains = np.where(np.isfinite(gains) & (np.abs(_ALONG - best.z[axes, None]) > 0.05), gains, 0)
            for axis in np.argsort(-gains.max(axis=1))[:4]:
                if gains[axis].max() > 0.02:
                    self.polish(z[axis, gains[axis].argmax()])
                if self.optima[0].cost < best.cost - 1e-4 * abs(best.cost):
                    break
            else:
                return

    def _unpolished(self, row: int) -> bool:
        return not any(np.array_equal(self.archive.z[row], each) for each in self.tried)

    def _starts(self) -> Iterator[FloatArray]:
        """Yield in turn the head of another basin, and a cheaper design that is nearly feasible."""
        archive = self.archive
        while True:
            order = archive.order
            cheaper = order[archive.cost[order] <= self.optima[0].cost]
            fresh = False
            for ranked in order, cheaper:
                if (head := self._head(ranked[:_LEADERS])) is not None:
                    fresh = True
                    yield head
            if not fresh:
                return

    def _head(self, ranked: IntArray) -> FloatArray | None:
        """Return the best untried design that has no better one near it."""
        z, n = self.archive.z[ranked], self.archive.z.shape[1]
        radius = min(2 * self._spacing, 0.25 * n**0.5)
        squares = (z * z).sum(axis=1)
        near = squares[:, None] + squares - 2 * z @ z.T < radius**2
        heads = z[~np.tril(near, -1).any(axis=1) & np.isfinite(self.archive.cost[ranked])]
        untried = np.linalg.norm(heads[:, None] - np.array(self.tried), axis=2).min(axis=1) > radius / 2
        return next((head for head in heads[untried] if n > 3 or self._hopeful(head, radius)), None)

    def _hopeful(self, head: FloatArray, radius: float) -> bool:
        """Where the screen is dense, a basin can win only if a design near its head is nearly as cheap."""
        around = self.archive.cost[np.linalg.norm(self.archive.z - head, axis=1) < radius]
        around = around[np.isfinite(around)]
        best = self.optima[0]
        return bool(best.violation or len(around) < 4 or around.min() - np.ptp(around) / 2 < best.cost)
