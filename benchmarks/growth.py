"""Time and memory against the degree, the states, the pieces of time and a cohort's size; and whole commands."""

import subprocess
import sys
from functools import partial
from typing import Any

import sosctrl
from benchmarks.hard import hard, outcomes
from benchmarks.measure import isolated, table, timed
from benchmarks.subjects import BERGMAN, START, subjects
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.layouts import Product
from sosctrl.hjb.posing import solve_program
from sosctrl.hjb.program import Program
from sosctrl.proofs.value.conditions import Form

COMMANDS = (
    "--help",
    "counterfactual bergman --from G=250,I=0",
    *(
        f"counterfactual bergman-uncertain --from G=250,I=0 --uncertainty {mode}"
        for mode in ("robust", "optimistic", "average")
    ),
    "law bergman",
)


def chain(count: int) -> sosctrl.Problem:
    """Tanks in series, each with a quadratic leak. The input fills the first, and the last must reach a level."""
    sources = ["u", *(f"x{k}" for k in range(count - 1))]
    return sosctrl.Problem(
        dynamics={f"x{k}": f"{source} - x{k} - x{k}^2/10" for k, source in enumerate(sources)},
        bounds={f"x{k}": (0, 2) for k in range(count)},
        inputs={"u": (0, 2)},
        initial={f"x{k}": 0 for k in range(count)},
        target=f"x{count - 1} >= 0.5",
        horizon=2 * count,
    )


def _solve(problem: sosctrl.Problem, start: Any, degree: int) -> tuple[str, float]:
    sosctrl.solve(problem, start, degree=1)
    solution, seconds = timed(lambda: sosctrl.solve(problem, start, degree=degree), 3)
    return f"{solution.solver.rows:,} rows, bound {solution.lower_bound:,.6g}", seconds


def _in_pieces(problem: sosctrl.Problem, layout: Product, pieces: int, waits: bool) -> tuple[str, float]:
    sosctrl.solve(chain(1), degree=1)
    form = Form(knots=tuple(2 * k / pieces - 1 for k in range(1, pieces)), waits=waits)
    solution, seconds = timed(
        lambda: solve_program(
            Program(problem, layout, form), starts_of(problem), solver="cvxopt", tolerance=1e-4
        ),
        1,
    )
    return f"{solution.solver.rows:,} rows, bound {solution.lower_bound:,.6g}", seconds


def _cohort(count: int) -> tuple[str, float]:
    answers, seconds = timed(lambda: sosctrl.counterfactuals(BERGMAN, subjects(count)), 1)
    return f"{(answers['status'] == 'optimal').sum():,} optimal", seconds


def run() -> str:
    """Each line is a process of its own. `solve` includes assembly and the exact check."""
    cases: dict[str, Any] = {f"Bergman, degree {d}": (_solve, BERGMAN, START, d) for d in (3, 5, 7, 9)}
    cases |= {f"{n} tanks, degree 3": (_solve, chain(n), None, 3) for n in (2, 4, 6, 8)}
    cases |= {
        f"{n} tanks, linear in the states, 4 pieces": (_in_pieces, chain(n), Product(4, -1), 4, True)
        for n in (4, 8, 12, 16)
    }
    cases |= {
        f"Robbins, pieces: {n}": (_in_pieces, hard("robbins"), Product(2), n, False)
        for n in (1, 5, 10, 20, 40)
    }
    cases |= {f"{count:,} subjects": (_cohort, count) for count in (20, 200, 2000)}
    rows, commands = [], []
    for label, call in cases.items():
        found = isolated(*call)
        assert found is not None, label
        (outcome, seconds), peak = found
        rows.append((label, outcome, f"{seconds:.1f}", f"{peak:.0f}"))
    for line in COMMANDS:
        words = [sys.executable, "-m", "sosctrl", *line.split()]
        _, seconds = timed(partial(subprocess.run, words, check=True, capture_output=True), 3, 60)
        commands.append((f"`sosctrl {line}`", f"{seconds:.1f}"))
    tanks = outcomes({f"{n} tanks": chain(n) for n in (4, 8, 12, 16)})
    return "\n".join(
        [table(["Case", "Outcome", "Seconds", "MB"], rows), tanks, table(["Command", "Seconds"], commands)]
    )
