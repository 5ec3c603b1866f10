"""The table of results: the user's columns, with the answers beside them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sosctrl.cohort.answers import Answer
from sosctrl.cohort.rows import Rows
from sosctrl.errors import InvalidInput
from sosctrl.problem.problem import Problem


class _Factuals:
    """Each row's start, for the summary and the plots. pandas copies and compares attrs, so this is opaque to it."""

    def __init__(self, values: np.ndarray, index: pd.Index) -> None:
        self.values, self.index = values, index

    def __deepcopy__(self, memo: Any) -> "_Factuals":
        return self


def joined(problem: Problem, frame: pd.DataFrame, rows: Rows, answers: Sequence[Answer]) -> pd.DataFrame:
    """The frame with each row's answer. A row that is in the target ends where it starts."""
    ends = [f"cf_{x}" for x in problem.states]
    added = ["status", *ends, "final_time", "cost", "lower_bound", "gap", "message"]
    result = frame.copy(deep=True)
    result.columns = _renamed(list(frame.columns), added)
    stays = np.array([answer["status"] == "already_in_target" for answer in answers], dtype=bool)
    for name in added:
        cells = [answer.get(name) for answer in answers]
        if name in ends:
            result[name] = np.where(stays, rows.starts[:, ends.index(name)], np.array(cells, dtype=float))
        else:
            result[name] = cells if name in ("status", "message") else np.array(cells, dtype=float)
    result.attrs["factuals"] = _Factuals(np.where(rows.valid()[:, None], rows.starts, np.nan), frame.index)
    return result


def _renamed(headers: list[Any], added: list[str]) -> list[Any]:
    names = list(headers)
    for position, header in enumerate(headers):
        name = header
        while name in added or (name != header and name in names):
            name = f"input_{name}"
        names[position] = name
    return names


def factuals_of(table: pd.DataFrame) -> np.ndarray:
    """The start of each row of a result of `counterfactuals`, NaN where it is invalid."""
    kept = table.attrs.get("factuals")
    if kept is not None and table.index.equals(kept.index):
        return kept.values
    if kept is not None and kept.index.is_unique and table.index.isin(kept.index).all():
        return kept.values[kept.index.get_indexer(table.index)]
    raise InvalidInput("This needs the table that counterfactuals returned, or some of its rows.")
