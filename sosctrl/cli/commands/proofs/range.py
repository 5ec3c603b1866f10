"""`sosctrl range`."""

from argparse import Namespace

from sosctrl import plots
from sosctrl.cli.inputs import problem_and_law
from sosctrl.cli.output import deliver, progress_line
from sosctrl.stability.barriers.ranges import prove_range


def run(arguments: Namespace) -> int:
    problem, law = problem_and_law(arguments)
    options = {
        name: getattr(arguments, name)
        for name in ("forever", "after", "within_bounds", "degree", "time_limit")
    }
    with progress_line() as progress:
        proof = prove_range(problem, arguments.of, law=law, progress=progress, **options)
    deliver(arguments, proof, (lambda: plots.plot_range(proof)) if proof.proved or proof.attained else None)
    return 0 if proof.proved else 1
