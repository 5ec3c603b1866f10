"""A cohort's results in a few figures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sosctrl.cohort.results import factuals_of
from sosctrl.explain.status import TIMED_OUT
from sosctrl.problem.envelope import plain
from sosctrl.problem.posed import left_out
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import number_text
from sosctrl.problem.values import Named


@dataclass(frozen=True, repr=False)
class CohortSummary(Summarised):
    """The `counts` by status and, over the rows that move, the least, median and greatest of each figure."""

    rows: int
    counts: Named[int]
    figures: Named[tuple[float, ...]]
    seconds: float | None = None
    timed_out: bool = False  # whether the time limit ended the search of any row
    message: str = ""

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return plain(self)

    def _summary(self) -> tuple[str, Lines]:
        lines = [(status, f"{count:,}") for status, count in self.counts.items()]
        for name, values in self.figures.items():
            least, median, most = (number_text(value, 4) for value in values)
            lines.append((name, f"median {median}, from {least} to {most}"))
        if self.timed_out:
            lines.append(("note", "The time limit ended the search of some rows. Their messages say so."))
        if self.message:
            lines.append(("note", self.message))
        title = f"{self.rows:,} row{'' if self.rows == 1 else 's'}"
        return title + ("" if self.seconds is None else f" in {self.seconds:.1f} s"), lines


def moving_pairs(problem: Problem, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The factuals, the counterfactuals and the rows of those that have a trajectory to follow."""
    moves = table["status"].isin(["optimal", "feasible"]).to_numpy()
    return (
        factuals_of(table)[moves],
        table[[f"cf_{x}" for x in problem.states]].to_numpy(float)[moves],
        table[moves],
    )


def summarise_cohort(problem: Problem, table: pd.DataFrame, *, seconds: float | None = None) -> CohortSummary:
    """Counts by status, effort, final time and distance moved, for a result of `counterfactuals`."""
    starts, ends, moving = moving_pairs(problem, table)
    columns = {"cost": moving["cost"], "final time": moving["final_time"]}
    for name, change in zip(problem.states, (ends - starts).T):
        columns[f"change in {name} {problem.units.get(name, '')}".rstrip()] = change
    figures = {
        name: tuple(np.percentile(values, [0, 50, 100]).tolist())
        for name, values in columns.items()
        if len(moving)
    }
    counts = Named(table["status"].value_counts().to_dict())
    timed_out = any(TIMED_OUT in str(message) for message in table.get("message", ()))
    return CohortSummary(len(table), counts, Named(figures), seconds, timed_out, left_out(problem))
