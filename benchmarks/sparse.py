"""One large sparse program through sosctrl's CVXOPT path, QICS and Clarabel, at equal checked accuracy."""

from functools import partial

from benchmarks.comparison import own_run, peer_run
from benchmarks.forms import Instance, in_monomials, value_instance
from benchmarks.hard import hard
from benchmarks.measure import isolated, table
from benchmarks.peers import PEERS
from sosctrl.dynamics.starts import starts_of
from sosctrl.hjb.layouts import Product
from sosctrl.hjb.program import Program
from sosctrl.proofs.value.conditions import Form
from sosctrl.proofs.value.endings import entry_cut
from sosctrl.relaxation.choice import relaxation_of

PEER_TOLERANCE = 1e-7  # the loosest at which the peers' answers survive the check to about 1e-4
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)
LIMIT = 60.0  # seconds for one process


def _program(name: str, order: int) -> Instance:
    problem = hard(name)
    starts, scaled = starts_of(problem), relaxation_of(problem)
    form = Form(entry_cut(scaled, scaled.boxes(starts)))
    return value_instance(Program(problem, Product(order), form), starts)


def run() -> str:
    """Each peer against sosctrl's quickest run whose checked bound is at least as high."""
    makers = partial(_program, "mvp-gut-sensor", 1), partial(_program, "hovorka-smooth", 3)
    ours = [found[0] for tolerance in TOLERANCES if (found := isolated(own_run, *makers, tolerance))]
    small, instance = (make() for make in makers)
    data = in_monomials(small), in_monomials(instance), PEER_TOLERANCE
    rows = []
    for name in ("QICS", "Clarabel"):
        for form in PEERS[name]:
            if (found := isolated(peer_run, name, form, *data, limit=LIMIT)) is None:
                rows.append((name, form, f"over {LIMIT:.0f} s or out of memory", *"----"))
                continue
            (point, seconds), _ = found
            bound = instance.checked(point)
            matching = [own for own in ours if own[0] >= bound] or [max(ours)]
            own_bound, own_seconds = min(matching, key=lambda own: own[1])
            figures = f"{bound:,.0f}", f"{seconds:.1f}", f"{own_bound:,.0f}", f"{own_seconds:.1f}"
            rows.append((name, form, *figures, f"{seconds / own_seconds:.1f}"))
    return table(["Solver", "Form", "Checked bound", "Seconds", "sosctrl's bound", "Seconds", "Ratio"], rows)
