"""A table in, a table out."""

import math
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from sosctrl.cohort.answers import Answer, Answers, Chunk, answer_chunk
from sosctrl.cohort.cluster import on_cluster
from sosctrl.cohort.journal import Journal
from sosctrl.cohort.mapping import Columns
from sosctrl.cohort.results import joined
from sosctrl.cohort.rows import Case, Rows, rows_of
from sosctrl.cohort.settled import leaders_of
from sosctrl.cohort.workers import in_processes
from sosctrl.errors import InvalidInput, SosctrlWarning
from sosctrl.explain.settings import Settings
from sosctrl.files import PathLike
from sosctrl.problem.posed import left_out, posed
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.values import Key, whole_number

# Large chunks share more, and small ones lose less to an interruption and spread better over workers.
_CHUNK, _LEAST_CHUNK, _UNCERTAIN_CHUNK = 500, 24, 6
_CLUSTER_CHUNKS = 16  # a few for each worker of a small cluster, whose size is not known yet


def counterfactuals(
    problem: Problem,
    frame: pd.DataFrame,
    *,
    map: Mapping[Key, str] | None = None,
    gap: float = 0.01,
    hold: float | None = None,
    uncertainty: str | None = None,
    time_limit: float = 60.0,
    jobs: int = 1,
    scheduler: str | None = None,
    journal: PathLike | None = None,
    decimal: str | None = None,
    missing: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The frame with `status`, `cf_<state>`, `final_time`, `cost`, `lower_bound`, `gap` and `message` added.

    Columns match states by name, or through `map`, which takes arithmetic and may set parameters. A bad row is
    `invalid` and the others go on. `missing` names numbers that mean "not measured": a list, or one for each column
    in a mapping. `jobs` uses processes and `scheduler` a Dask cluster. With a `journal` file, a repeated call
    resumes. A column of yours with one of the added names is kept as `input_<name>`. `time_limit` is for the search
    of each row, and not for the table. `hold` is as in `counterfactual`.
    """
    require_steerable(problem, "A counterfactual")
    if not isinstance(frame, pd.DataFrame):
        raise InvalidInput(
            f"The cohort must be a pandas DataFrame, not a {type(frame).__name__}. See read_table."
        )
    settings = Settings(gap=gap, uncertainty=uncertainty, time_limit=time_limit)
    note, problem, solved = left_out(problem), posed(problem), posed(problem, hold)
    work = _Work(
        # Each row brings its own start, which its parameters must not move again.
        solved.replace(initial=solved.initial) if solved.derived else solved,
        settings,
        whole_number(jobs, "jobs"),
        scheduler,
        Journal(journal, solved, settings),
        progress,
    )
    rows = rows_of(Columns(problem, frame, map, decimal, missing))
    answers = _answers_by_row(work, rows)
    if failures := sum("failed" in answer for answer in answers):
        warnings.warn(
            f"The search failed unexpectedly in {failures:,} of {len(answers):,} rows. Their messages say how.",
            SosctrlWarning,
            stacklevel=2,
        )
    for row in np.flatnonzero(rows.valid()) if note else ():
        answers[row] = answers[row] | {"message": f"{answers[row]['message']} {note}".strip()}
    return joined(problem, frame, rows, answers)


def _answers_by_row(work: "_Work", rows: Rows) -> list[Answer]:
    leaders = leaders_of(work.problem, rows)
    answers = {row: {"status": "invalid", "message": message} for row, message in rows.faults.items()}
    leads = leaders == np.arange(len(leaders))
    answers |= work.answer_rows(rows, np.flatnonzero(leads & rows.valid()).tolist())
    for row in np.flatnonzero(~leads).tolist():
        if (shared := answers[leaders[row]])["status"] == "already_in_target":
            answers[row] = shared
    # Any other answer is the leader's alone.
    if unanswered := [row for row in range(len(leaders)) if row not in answers]:
        answers |= work.answer_rows(rows, unanswered)
    return [answers[row] for row in range(len(leaders))]


@dataclass(frozen=True)
class _Work:
    """Where cases are answered, and where the answers are kept."""

    problem: Problem
    settings: Settings
    jobs: int
    scheduler: str | None
    journal: Journal
    progress: bool

    def answer_rows(self, rows: Rows, positions: Iterable[int]) -> dict[int, Answer]:
        """Each distinct case is answered once, unless the journal has it."""
        cases = {row: rows.case(row) for row in positions}
        distinct = dict.fromkeys(cases.values())
        known = {case: answer for case in distinct if (answer := self.journal.get(case))}
        with (
            tqdm(total=len(distinct), initial=len(known), unit="case", disable=not self.progress) as bar,
            closing(self._batches([case for case in distinct if case not in known])) as batches,
        ):
            for answers in batches:
                self.journal.add(answers)
                known |= answers
                bar.update(len(answers))
        return {row: known[case] for row, case in cases.items()}

    def _batches(self, cases: Sequence[Case]) -> Generator[Answers, None, None]:
        problem, settings = self.problem, self.settings
        parts = _CLUSTER_CHUNKS if self.scheduler else 2 * self.jobs
        size = min(_CHUNK, max(_LEAST_CHUNK, math.ceil(len(cases) / parts)))
        chunks = list(
            _chunks(problem, cases, size if settings.mode(problem) == "nominal" else _UNCERTAIN_CHUNK)
        )
        if self.scheduler:
            return on_cluster(problem, settings, chunks, self.scheduler)
        if self.jobs > 1 and len(chunks) > 1:
            return in_processes(problem, settings, chunks, self.jobs)
        return (answer_chunk(problem, settings, chunk) for chunk in chunks)


def _chunks(problem: Problem, cases: Sequence[Case], size: int) -> Iterator[Chunk]:
    """Cases with the same parameters and nearby starts, which can share value functions."""
    groups: dict[Any, list[Case]] = {}
    for case in cases:
        groups.setdefault(case.parameters, []).append(case)
    widths, stack = np.array([high - low for low, high in problem.bounds.values()]), list(groups.values())
    while stack:
        group = stack.pop()
        if len(group) <= size:
            yield tuple(group)
            continue
        starts = np.array([case.start for case in group])
        widest = (np.ptp(starts, axis=0) / widths).argmax()
        group = [group[index] for index in np.argsort(starts[:, widest], kind="stable")]
        stack += [group[: len(group) // 2], group[len(group) // 2 :]]
