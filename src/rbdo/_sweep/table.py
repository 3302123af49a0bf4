"""A sweep's outcomes as a DataFrame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rbdo._sweep.case import Outcome
from rbdo._sweep.grid import Grid


def as_table(grid: Grid, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Return a row for each case. `attrs` names the columns of each kind."""
    taken = {"objective", "status"}

    def named(columns: Mapping[str, Any], kind: str) -> dict[str, Any]:
        """A name that is in use gets its kind added, so that no column hides another."""
        renamed = {}
        for name, values in columns.items():
            while name in taken:
                name += f" ({kind})"
            taken.add(name)
            renamed[name] = values
        return renamed

    several = [each.objective if isinstance(each.objective, dict) else {} for each in outcomes]
    single = [None if isinstance(each.objective, dict) else each.objective for each in outcomes]
    kinds = {
        "parameters": named(_columns([grid.parameters(case) for case in range(grid.size)]), "parameter"),
        "design": named(_columns([each.design for each in outcomes]), "design"),
        "objectives": named(_columns(several), "objective"),
        "pf": named(_columns([each.pf for each in outcomes], "pf_"), "result"),
    }
    table = pd.DataFrame(
        {
            **kinds["parameters"],
            **kinds["design"],
            "objective": np.array(single, float),
            **kinds["objectives"],
            "status": [each.status for each in outcomes],
            **kinds["pf"],
            **named({"message": [each.message for each in outcomes]}, "result"),
        }
    )
    table.attrs.update({kind: list(columns) for kind, columns in kinds.items()})
    return table


def _columns(rows: Sequence[Mapping[str, Any]], prefix: str = "") -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {prefix + name: [row.get(name, np.nan) for row in rows] for name in names}
