"""One large sparse program through sosctrl's CVXOPT path, QICS and Clarabel, at equal checked accuracy."""

from benchmarks.forms import checked_bound, in_monomials
from benchmarks.hard import hard
from benchmarks.measure import isolated, table, timed
from benchmarks.peers import PEERS
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.layouts import Product
from sosctrl.hjb.program import Program
from sosctrl.problem.starts import Starts
from sosctrl.proofs.value.conditions import Form
from sosctrl.proofs.value.endings import entry_cut
from sosctrl.relaxation.choice import relaxation_of

PEER_TOLERANCE = 1e-7  # the loosest at which the peers' answers survive the check to about 1e-4
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)
LIMIT = 60.0  # seconds for one process


def _program(name: str, order: int) -> tuple[Program, Starts]:
    problem = hard(name)
    starts, scaled = starts_of(problem), relaxation_of(problem)
    return Program(problem, Product(order), Form(entry_cut(scaled, scaled.boxes(starts)))), starts


def _ours(tolerance: float) -> tuple[float, float]:
    for program, starts in (_program("mvp-gut-sensor", 1), _program("hovorka-smooth", 3)):
        boxes = program.scaled.boxes(starts)
        assert program.sos  # assembly is left out, as it is for the peers
        attempt = program.attempt(boxes, tolerance=tolerance)
    assert attempt.subsolution is not None
    return float(attempt.subsolution.bound(boxes)), attempt.seconds


def _peer(name: str, form: str) -> tuple[float, float]:
    PEERS[name][form](
        in_monomials(*_program("mvp-gut-sensor", 1)), 1e-3
    )()  # compiles what is compiled just in time
    program, starts = _program("hovorka-smooth", 3)
    point, seconds = timed(PEERS[name][form](in_monomials(program, starts), PEER_TOLERANCE), 1)
    return checked_bound(program, starts, point), seconds


def run() -> str:
    """Each peer against sosctrl's quickest run whose checked bound is at least as high."""
    ours = [found[0] for tolerance in TOLERANCES if (found := isolated(_ours, tolerance))]
    rows = []
    for name in ("QICS", "Clarabel"):
        for form in PEERS[name]:
            if (found := isolated(_peer, name, form, limit=LIMIT)) is None:
                rows.append((name, form, f"over {LIMIT:.0f} s or out of memory", *"----"))
                continue
            (bound, seconds), _ = found
            matching = [own for own in ours if own[0] >= bound] or [max(ours)]
            own_bound, own_seconds = min(matching, key=lambda own: own[1])
            figures = f"{bound:,.0f}", f"{seconds:.1f}", f"{own_bound:,.0f}", f"{own_seconds:.1f}"
            rows.append((name, form, *figures, f"{seconds / own_seconds:.1f}"))
    return table(["Solver", "Form", "Checked bound", "Seconds", "sosctrl's bound", "Seconds", "Ratio"], rows)
