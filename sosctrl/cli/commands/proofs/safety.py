"""`sosctrl safety`."""

from argparse import Namespace

from sosctrl import plots
from sosctrl.cli.inputs import problem_and_law
from sosctrl.cli.output import deliver, progress_line
from sosctrl.stability.barriers.safety import prove_safety

_OPTIONS = ("keep", "avoid", "forever", "within_bounds", "degree", "time_limit")


def run(arguments: Namespace) -> int:
    problem, law = problem_and_law(arguments)
    with progress_line() as progress:
        proof = prove_safety(
            problem, law=law, progress=progress, **{name: getattr(arguments, name) for name in _OPTIONS}
        )
    deliver(arguments, proof, lambda: plots.plot_safety(proof))
    return 0 if proof.proved else 1
