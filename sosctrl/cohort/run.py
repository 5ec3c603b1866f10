"""A table in, a table out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from sosctrl.cohort.journal import Answer, Journal
from sosctrl.cohort.rows import Case, cases_of
from sosctrl.cohort.workers import Chunk, answer_chunk, in_processes, on_cluster
from sosctrl.dynamics.starts import in_target
from sosctrl.errors import InvalidInput
from sosctrl.explain.settings import Settings
from sosctrl.files import PathLike
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.values import Key, whole_number
from sosctrl.relaxation import relaxation_of

_CHUNK, _UNCERTAIN_CHUNK, _FREE_CHUNK = 24, 6, 200


def counterfactuals(
    problem: Problem,
    frame: pd.DataFrame,
    *,
    map: Mapping[Key, str] | None = None,
    gap: float = 0.01,
    uncertainty: str | None = None,
    time_limit: float = 60.0,
    jobs: int = 1,
    scheduler: str | None = None,
    journal: PathLike | None = None,
    decimal: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The frame with `status`, `cf_<state>`, `final_time`, `cost`, `lower_bound`, `gap` and `message` added.

    Columns match states by name, or through `map`, which takes arithmetic and may set parameters. A bad row is
    `invalid` and the others go on. `jobs` uses processes and `scheduler` a Dask cluster. With a `journal` file, a
    repeated call resumes. A column of yours with one of the added names is kept as `input_<name>`.
    """
    require_steerable(problem, "A counterfactual")
    if not isinstance(frame, pd.DataFrame):
        raise InvalidInput(
            f"The cohort must be a pandas DataFrame, not a {type(frame).__name__}. See read_table."
        )
    settings, jobs = (
        Settings(gap=gap, uncertainty=uncertainty, time_limit=time_limit),
        whole_number(jobs, "jobs"),
    )
    cases, kept = cases_of(problem, frame, map, decimal), Journal(journal, problem, settings)
    distinct = list(dict.fromkeys(case for case in cases if isinstance(case, Case)))
    pending = [case for case in distinct if kept.get(case) is None]
    chunks = list(
        _chunks(problem, pending, _CHUNK if settings.mode(problem) == "nominal" else _UNCERTAIN_CHUNK)
    )
    if scheduler:
        batches = on_cluster(problem, settings, chunks, scheduler)
    elif jobs > 1 and len(chunks) > 1:
        batches = in_processes(problem, settings, chunks, jobs)
    else:
        batches = (answer_chunk(problem, settings, chunk) for chunk in chunks)
    with tqdm(
        total=len(distinct), initial=len(distinct) - len(pending), unit="case", disable=not progress
    ) as bar:
        for answers in batches:
            kept.add(answers)
            bar.update(len(answers))
    rows = [
        kept.get(case) or {} if isinstance(case, Case) else {"status": "invalid", "message": case}
        for case in cases
    ]
    result = _joined(problem, frame, rows)
    result.attrs["factuals"] = _Factuals(
        [case.start if isinstance(case, Case) else None for case in cases], problem, frame
    )
    return result


class _Factuals:
    """Each row's start, for the summary and the plots. pandas copies and compares attrs, so this is opaque to it."""

    def __init__(self, starts: Sequence[Any], problem: Problem, frame: pd.DataFrame) -> None:
        missing = [np.nan] * len(problem.states)
        self.values = np.array([start or missing for start in starts], dtype=float).reshape(
            len(starts), len(missing)
        )
        self.index = frame.index

    def __deepcopy__(self, memo: Any) -> "_Factuals":
        return self


def factuals_of(table: pd.DataFrame) -> np.ndarray:
    """The start of each row of a result of `counterfactuals`, NaN where it is invalid."""
    kept = table.attrs.get("factuals")
    if kept is None or not (
        table.index.equals(kept.index) or (kept.index.is_unique and table.index.isin(kept.index).all())
    ):
        raise InvalidInput("This needs the table that counterfactuals returned, or some of its rows.")
    return kept.values if table.index.equals(kept.index) else kept.values[kept.index.get_indexer(table.index)]


def _chunks(problem: Problem, cases: Sequence[Case], size: int) -> Iterator[Chunk]:
    """Cases with the same parameters and nearby starts, which can share value functions."""
    groups: dict[Any, list[Case]] = {}
    for case in cases:
        free = relaxation_of(problem).stops_at_entry and in_target(
            problem, dict(zip(problem.states, case.start))
        )
        groups.setdefault((free, case.parameters), []).append(case)
    stack = [(group, _FREE_CHUNK if free else size) for (free, _), group in groups.items()]
    while stack:
        group, most = stack.pop()
        if len(group) <= most:
            yield tuple(group)
            continue
        widest = np.ptp(
            relaxation_of(problem).to_unit([case.start for case in group], relaxation_of(problem).states),
            axis=0,
        ).argmax()
        group = [group[k] for k in np.argsort([case.start[widest] for case in group], kind="stable")]
        stack += [(group[: len(group) // 2], most), (group[len(group) // 2 :], most)]


def _joined(problem: Problem, frame: pd.DataFrame, rows: Sequence[Answer]) -> pd.DataFrame:
    added = [
        "status",
        *(f"cf_{x}" for x in problem.states),
        "final_time",
        "cost",
        "lower_bound",
        "gap",
        "message",
    ]
    result, names = frame.copy(), list(frame.columns)
    for position, name in enumerate(frame.columns):
        while name in added or (name != frame.columns[position] and name in names):
            name = f"input_{name}"
        names[position] = name
    result.columns = names
    for name in added:
        values = [row.get(name) for row in rows]
        result[name] = values if name in ("status", "message") else np.array(values, dtype=float)
    return result
