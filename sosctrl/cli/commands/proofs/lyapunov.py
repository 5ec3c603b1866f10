"""`sosctrl lyapunov`."""

from argparse import Namespace

from sosctrl import plots
from sosctrl.cli.inputs import assignments, problem_and_law
from sosctrl.cli.output import deliver, progress_line
from sosctrl.dynamics.equilibria.listing import SeveralEquilibria
from sosctrl.errors import InvalidInput
from sosctrl.stability.attraction.find import find_lyapunov
from sosctrl.stability.attraction.several import find_regions


def run(arguments: Namespace) -> int:
    problem, law = problem_and_law(arguments)
    at = assignments(arguments.at, "--at")
    options = {"law": law, "degree": arguments.degree, "time_limit": arguments.time_limit}
    is_about_one = bool(at or arguments.candidate or arguments.save)
    if arguments.all and is_about_one:
        raise InvalidInput(
            "--at, --candidate and --save are about one equilibrium. Leave them out, or --all."
        )
    if not arguments.all:
        try:
            with progress_line() as progress:
                proof = find_lyapunov(
                    problem, at, candidate=arguments.candidate, progress=progress, **options
                )
        except SeveralEquilibria as several:
            if is_about_one or not arguments.plot or several.stable < 2:
                raise
        else:
            deliver(arguments, proof, (lambda: plots.plot_region(proof)) if proof.equilibrium else None)
            return 0 if proof.proved else 1
    with progress_line() as progress:
        regions = find_regions(problem, progress=progress, **options)
    deliver(arguments, regions, (lambda: plots.plot_region(regions)) if regions.proofs else None)
    return 0 if regions.proved else 1
