"""One semidefinite program through sosctrl's CVXOPT path and through its peers, at equal checked accuracy."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from benchmarks.forms import Instance, Point, Standard, in_chebyshev, in_monomials
from benchmarks.measure import isolated, timed
from benchmarks.peers import PEERS
from sosctrl.sos.program import PutinarProblem

BASES = {"monomials": in_monomials, "Chebyshev": in_chebyshev}
COMMON, ACCURACY = 1e-6, 1e-4
LOOSER, TIGHTER = (1e-5, 1e-4, 1e-3, 1e-2), (1e-7, 1e-8)
LIMIT = 120.0  # seconds for one process
REPEATS, BUDGET = 3, 4.0  # calls in one process, for as long as they have taken fewer seconds
START_UP = 12.0  # seconds that a process may need before its last call
CLOSE = 1.5  # a form that takes this many times as long as another of the same solver is not its best
HEADER = ["Rows", "Solver", "Form", "Seconds at 1e-6", "MB", "Loss", "Seconds to a loss of 1e-4", "Ratio"]

Form = tuple[str, str]  # the variables, and the basis
Maker = Callable[[], Instance]  # which another process can call
FORMS = {name: [(form, basis) for basis in BASES for form in calls] for name, calls in PEERS.items()}


@dataclass(frozen=True)
class Run:
    form: Form
    tolerance: float
    seconds: float
    megabytes: float
    bound: float


class Comparison:
    """Each solver's runs on one program. A small program of the same kind warms each process up."""

    def __init__(self, make: Maker, make_small: Maker, forms: Mapping[str, Sequence[Form]]) -> None:
        self.makers = make_small, make
        self.instance, small = make(), make_small()
        self.data = {basis: (change(small), change(self.instance)) for basis, change in BASES.items()}
        reference = self.instance.maximised(PutinarProblem(self.instance.constraints), 1e-7)
        self.best = self.instance.bound(*reference)
        self.runs: dict[str, list[Run]] = {}
        for name, options in {"sosctrl": [("Grams", "Chebyshev")], **forms}.items():
            self.runs[name] = []
            for form in options:
                self.runs[name] += list(self._runs(name, form))
        self.best = max(self.best, *(each.bound for runs in self.runs.values() for each in runs))

    def loss(self, run: Run) -> float:
        """The share by which its checked bound is worse than the best one."""
        return (self.best - run.bound) / abs(self.best)

    def accurate(self, name: str) -> list[Run]:
        """The solver's runs that lose little enough, from the fastest."""
        return sorted((r for r in self.runs[name] if self.loss(r) <= ACCURACY), key=lambda r: r.seconds)

    def winner(self, name: str) -> Run | None:
        """The fastest of those, or else the most accurate run."""
        return next(iter(self.accurate(name)), max(self.runs[name], key=lambda r: r.bound, default=None))

    def rows(self) -> Iterator[tuple[str, ...]]:
        """A line under `HEADER` for each solver."""
        ours, size = self.winner("sosctrl"), f"{self.instance.sdp.rows:,}"
        assert ours is not None
        for name, runs in self.runs.items():
            if (winner := self.winner(name)) is None:
                yield size, name, f"over {LIMIT:.0f} s or out of memory", *"-----"
                continue
            common = next(each for each in runs if (each.form, each.tolerance) == (winner.form, COMMON))
            figures = f"{common.seconds:.2f}", f"{common.megabytes:.0f}", f"{self.loss(common):.0e}"
            reach = f"{winner.seconds:.2f}", f"{winner.seconds / ours.seconds:.1f}"
            if not self.accurate(name):
                reach = f"best loss {self.loss(winner):.0e}, in {winner.seconds:.2f}", "-"
            yield size, name, ", ".join(winner.form), *figures, *reach

    def _runs(self, name: str, form: Form) -> Iterator[Run]:
        """At the common tolerance; then at looser ones while the bound is accurate, or tighter ones until it is."""
        if (last := self._run(name, form, COMMON)) is None:
            return
        yield last
        is_accurate = self.loss(last) <= ACCURACY
        for tolerance in LOOSER if is_accurate else TIGHTER:
            if not is_accurate and any(other.seconds < last.seconds for other in self.accurate(name)):
                return  # it would only get slower
            if (run := self._run(name, form, tolerance)) is None:
                return
            yield run
            if (self.loss(run) <= ACCURACY) != is_accurate or (not is_accurate and run.bound <= last.bound):
                return
            last = run

    def _run(self, name: str, form: Form, tolerance: float) -> Run | None:
        limit = LIMIT
        for fastest in self.accurate(name)[:1]:
            longest = max(each.seconds for each in self.runs[name] if each.form == fastest.form)
            limit = min(LIMIT, START_UP + CLOSE * longest)
        call: Any = (
            (own_run, *self.makers) if name == "sosctrl" else (peer_run, name, form[0], *self.data[form[1]])
        )
        if (found := isolated(*call, tolerance, limit=limit)) is None:
            print(name, *form, tolerance, "stopped", sep=" | ", file=sys.stderr)
            return None
        (answer, seconds), peak = found
        bound = answer if name == "sosctrl" else self.instance.checked(answer)
        run = Run(form, tolerance, seconds, peak, bound)
        print(name, *form, tolerance, f"{seconds:.2f} s", f"{self.loss(run):.0e}", sep=" | ", file=sys.stderr)
        return run


def own_run(make_small: Maker, make: Maker, tolerance: float) -> tuple[float, float]:
    """sosctrl's checked bound and its seconds. Assembly and the check are left out, as they are for the peers."""
    small, instance = make_small(), make()
    small.maximised(PutinarProblem(small.constraints), tolerance)
    unseen = [PutinarProblem(instance.constraints) for _ in range(REPEATS)]
    answer, seconds = timed(lambda: instance.maximised(unseen.pop(), tolerance), REPEATS, BUDGET)
    return instance.bound(*answer), seconds


def peer_run(name: str, form: str, small: Standard, sdp: Standard, tolerance: float) -> tuple[Point, float]:
    """A peer's answer and its seconds."""
    os.dup2(2, 1)  # SDPA prints its complaints
    PEERS[name][form](small, 1e-3)()  # compiles what is compiled just in time
    return timed(PEERS[name][form](sdp, tolerance), REPEATS, BUDGET)
