"""Programs for a value function, of rising size, beside other solvers."""

from functools import partial

from benchmarks.comparison import CLOSE, FORMS, HEADER, Comparison, Form
from benchmarks.forms import Instance, value_instance
from benchmarks.measure import table
from benchmarks.subjects import BERGMAN, START
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.posing import program_for

SIZES = [(5, True), (5, False), (7, False), (9, False)]  # the degree, and whether v is stationary
# A peer that takes this many times as long as another, and these seconds, falls further behind on a larger program.
BEHIND, SLOW = 3.0, 2.0


def bergman(degree: int, stationary: bool) -> Instance:
    """The lower bound on the cost from one start."""
    starts = starts_of(BERGMAN, START)
    return value_instance(program_for(BERGMAN, starts, degree, stationary=stationary), starts)


def _contenders(done: Comparison) -> dict[str, list[Form]]:
    """The peers that may still be the fastest on a larger program, in the forms that came close to their best."""
    winners = {name: winner for name in done.runs if name != "sosctrl" and (winner := done.winner(name))}
    fastest = min((run.seconds for name, run in winners.items() if done.accurate(name)), default=float("inf"))
    forms = {}
    for name, winner in winners.items():
        if winner.seconds < max(BEHIND * fastest, SLOW):
            longest = min(CLOSE * winner.seconds, winner.seconds + 0.3)
            close = [each.form for each in done.accurate(name) if each.seconds < longest]
            forms[name] = list(dict.fromkeys(close or [winner.form]))
    return forms


def run() -> str:
    """Bergman programs of four sizes."""
    forms, rows = FORMS, list[tuple[str, ...]]()
    for size in SIZES:
        comparison = Comparison(partial(bergman, *size), partial(bergman, 3, True), forms)
        rows += comparison.rows()
        forms = _contenders(comparison)
    return table(HEADER, rows)
