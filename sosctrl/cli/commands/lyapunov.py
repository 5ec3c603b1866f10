"""`sosctrl lyapunov`."""

from argparse import Namespace

from sosctrl import plots
from sosctrl.cli.common import assignments, deliver, problem_and_law, progress_line
from sosctrl.stability.attraction.find import find_lyapunov


def run(arguments: Namespace) -> int:
    problem, law = problem_and_law(arguments)
    options = {name: getattr(arguments, name) for name in ("candidate", "degree", "time_limit")}
    with progress_line() as progress:
        proof = find_lyapunov(
            problem, assignments(arguments.at, "--at"), law=law, progress=progress, **options
        )
    deliver(arguments, proof, (lambda: plots.plot_region(proof)) if proof.equilibrium else None)
    return 0 if proof.proved else 1
