"""`sosctrl prove`."""

from argparse import Namespace

from sosctrl.cli.inputs import assignments, problem_and_law
from sosctrl.cli.output import deliver, progress_line
from sosctrl.errors import InvalidInput
from sosctrl.problem.problem import require_inputs
from sosctrl.stability.barriers.arrival import prove_arrival


def run(arguments: Namespace) -> int:
    problem, law = problem_and_law(arguments)
    require_inputs(problem, "A proof of arrival")
    if law is None:
        raise InvalidInput("Give a problem with --law u=FORMULA, or a saved law.")
    starts = assignments(arguments.region, "--region", ranges=True) or None
    options = {name: getattr(arguments, name) for name in ("by", "degree", "time_limit")}
    with progress_line() as progress:
        proof = prove_arrival(law, starts=starts, progress=progress, **options)
    deliver(arguments, proof)
    return 0 if proof.proved else 1
