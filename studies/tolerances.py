"""Linear allocations: their distance from the closed-form optimum, their time and their memory."""

import json
import tempfile
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

import rbdo
from studies._docs import publish, table
from studies._measure import in_fresh_process

STACKS = 20


def random_stack(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return a stack whose gap is 0 in the middle."""
    nominal, direction = rng.uniform(5, 50, rows).round(2), rng.choice([-1, 1], rows)
    total = nominal[1:] @ direction[1:]
    nominal[0], direction[0] = abs(total), -np.sign(total)
    return pd.DataFrame(
        {
            "name": [f"part {row}" for row in range(rows)],
            "nominal": nominal.round(2),
            "tolerance": 0.05,
            "direction": direction,
            "cost": (10 ** rng.uniform(-1, 1, rows)).round(3),
        }
    )


def excess_cost(share: float, sides: int, rng: np.random.Generator) -> tuple[float, bool]:
    stack, k = random_stack(rng.integers(2, 31), rng), rng.choice([0.5, 1, 2, 3])
    result = rbdo.allocate(stack.assign(exponent=k), min=-0.3, max=0.3 if sides == 2 else None, yield_=share)
    shape = stack["cost"] ** (1 / (k + 2))
    best = shape / np.linalg.norm(shape) * 0.9 / -NormalDist().inv_cdf((1 - share) / sides)
    return result.cost / (stack["cost"] @ best**-k) - 1, result.status == "verified"


def accuracy() -> str:
    rng, rows = np.random.default_rng(0), []
    for share in (0.95, 0.9973, 0.999999):
        for sides in (1, 2):
            excess, verified = zip(*(excess_cost(share, sides, rng) for _ in range(STACKS)), strict=True)
            rows.append(
                [share, sides, f"{sum(verified)} of {STACKS}", f"{min(excess):.3%} … {max(excess):.3%}"]
            )
    return table(["Yield", "Limits", "Verified", "Cost above the optimum"], rows)


def speed(folder: Path) -> str:
    rng, rows = np.random.default_rng(0), []
    for count in (20, 200):
        stack, limit = random_stack(count, rng), f"{0.06 * count**0.5:.2f}"
        mixed = stack.assign(distribution=rng.choice(["normal", "uniform", "triangular"], count))
        cases = {
            "normal, CSV": (stack, []),
            "mixed distributions, `--step`, xlsx": (mixed, ["--step", "0.005"]),
        }
        for label, (frame, options) in cases.items():
            path = folder / ("stack.xlsx" if options else "stack.csv")
            (frame.to_excel if options else frame.to_csv)(path, index=False)
            command = [
                "allocate",
                str(path),
                "--min",
                f"-{limit}",
                "--max",
                limit,
                "--yield",
                "0.9973",
                "--json",
            ]
            seconds, peak, printed = in_fresh_process(
                f"from rbdo._cli.main import main; main({command + options})"
            )
            rows.append([count, label, json.loads(printed)["status"], f"{seconds:.1f}", f"{peak:.0f}"])
    return table(["Rows", "Table", "Status", "Seconds", "Peak MB"], rows)


def main() -> None:
    publish("tolerances.md", "accuracy", accuracy())
    with tempfile.TemporaryDirectory() as folder:
        publish("tolerances.md", "speed", speed(Path(folder)))


if __name__ == "__main__":
    main()
