"""One semidefinite program through sosctrl's CVXOPT path and through its peers."""

import itertools
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from benchmarks.forms import Point, Standard, checked_bound, in_chebyshev, in_monomials
from benchmarks.measure import isolated, table, timed
from benchmarks.peers import PEERS
from benchmarks.subjects import BERGMAN, START
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.posing import program_for
from sosctrl.hjb.program import Program
from sosctrl.relaxation.choice import relaxation_of

STARTS = starts_of(BERGMAN, START)
SIZES = [(5, True), (5, False), (7, False), (9, False)]  # the degree, and whether v is stationary
BASES = {"Chebyshev": in_chebyshev, "monomials": in_monomials}
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
COMMON, ACCURACY = 1e-6, 1e-4
LIMIT = 120.0  # seconds for one process

Form = tuple[str, str]


@dataclass(frozen=True)
class Run:
    form: Form
    tolerance: float
    seconds: float
    megabytes: float
    bound: float


def _program(size: tuple[int, bool]) -> Program:
    return program_for(BERGMAN, STARTS, size[0], stationary=size[1])


def _ours(size: tuple[int, bool], tolerance: float) -> tuple[float, float]:
    boxes = relaxation_of(BERGMAN).boxes(STARTS)
    _program((2, True)).attempt(boxes)
    # Each repeat gets a program that PICOS has not seen. Assembly is left out, as it is for the peers.
    programs = [_program(size) for _ in range(3)]
    assembled = [program for program in programs if program.sos]
    attempt, seconds = timed(lambda: assembled.pop().attempt(boxes, tolerance=tolerance), len(assembled))
    return float(attempt.subsolution.bound(boxes)), seconds


def _peer(name: str, form: str, small: Standard, sdp: Standard, tolerance: float) -> tuple[Point, float]:
    os.dup2(2, 1)  # SDPA prints its complaints
    PEERS[name][form](small, 1e-3)()  # compiles what is compiled just in time
    return timed(PEERS[name][form](sdp, tolerance), 3, 10)


def _runs(name: str, form: Form, size: tuple[int, bool], best: float) -> Iterator[Run]:
    """At the common tolerance, and then at falling ones until the bound is accurate or stops improving."""
    program = _program(size)
    data = (
        () if name == "sosctrl" else [BASES[form[1]](each, STARTS) for each in (_program((3, True)), program)]
    )

    def at(tolerance: float) -> Run | None:
        call: Any = (_peer, name, form[0], *data, tolerance) if data else (_ours, size, tolerance)
        if (found := isolated(*call, limit=LIMIT)) is None:
            return None
        (answer, seconds), peak = found
        return Run(form, tolerance, seconds, peak, checked_bound(program, STARTS, answer) if data else answer)

    if (common := at(COMMON)) is None:
        return
    yield common
    reached = -float("inf")
    for tolerance in TOLERANCES:
        if tolerance > COMMON and _loss(common, best) > ACCURACY:
            continue
        if (run := common if tolerance == COMMON else at(tolerance)) is None or run.bound <= reached:
            return
        yield run
        if _loss(run, best) <= ACCURACY:
            return
        reached = run.bound


def _loss(run: Run, best: float) -> float:
    return 1 - run.bound / best


def run() -> str:
    """Bergman programs of four sizes. Loss is the share by which a checked bound lies below the best one."""
    forms = {name: list(itertools.product(calls, BASES)) for name, calls in PEERS.items()}
    forms, rows = {"sosctrl": [("Grams", "Chebyshev")], **forms}, list[Any]()
    for size in SIZES:
        program, boxes = _program(size), relaxation_of(BERGMAN).boxes(STARTS)
        reference = program.attempt(boxes, tolerance=1e-7).subsolution
        assert reference is not None
        best, found = float(reference.bound(boxes)), {}
        for name, options in forms.items():
            found[name] = [each for form in options for each in _runs(name, form, size, best)]
        best = max(best, *(each.bound for runs in found.values() for each in runs))
        ours = None
        for name, runs in found.items():
            if not runs:
                rows.append((f"{program.rows:,}", name, f"over {LIMIT:.0f} s or out of memory", *"-----"))
                forms[name] = []
                continue
            accurate = [each for each in runs if _loss(each, best) <= ACCURACY]
            winner = (
                min(accurate, key=lambda each: each.seconds) if accurate else max(runs, key=lambda r: r.bound)
            )
            common = next(each for each in runs if (each.form, each.tolerance) == (winner.form, COMMON))
            ours = ours or winner.seconds
            reach = (f"{winner.seconds:.2f}", f"{winner.seconds / ours:.1f}")
            rows.append(
                (
                    *(f"{program.rows:,}", name, ", ".join(winner.form)),
                    *(f"{common.seconds:.2f}", f"{common.megabytes:.0f}", f"{_loss(common, best):.0e}"),
                    *(reach if accurate else (f"best loss {_loss(winner, best):.0e}", "-")),
                )
            )
            # Only the forms that came close go on to the next size.
            close = [
                each.form
                for each in accurate
                if each.seconds < min(1.5 * winner.seconds, winner.seconds + 0.3)
            ]
            forms[name] = list(dict.fromkeys(close or [winner.form]))
            print(*rows[-1], sep=" | ", file=sys.stderr)
    header = ["Rows", "Solver", "Form", "Seconds at 1e-6", "MB", "Loss", "Seconds to a loss of 1e-4", "Ratio"]
    return table(header, rows)
