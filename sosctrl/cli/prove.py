"""`sosctrl prove`."""

from argparse import Namespace

from sosctrl.cli.common import assignments, deliver, problem_of, progress_line
from sosctrl.dynamics.feedback_law import FeedbackLaw
from sosctrl.errors import InvalidInput
from sosctrl.laws.reach_law import Law
from sosctrl.stability.arrival import prove_arrival


def run(arguments: Namespace) -> int:
    law: FeedbackLaw
    starts = None
    if arguments.law:
        formulas = {
            name.strip(): text for name, _, text in (entry.rpartition("=") for entry in arguments.law)
        }
        law = FeedbackLaw(problem_of(arguments), formulas.get("", formulas))
    elif arguments.problem.endswith(".json") and not arguments.set and arguments.horizon is None:
        law, starts = (
            Law.load(arguments.problem),
            assignments(arguments.region, "--region", ranges=True) or None,
        )
    else:
        raise InvalidInput("Give a problem with --law u=FORMULA, or a saved law without --set and --horizon.")
    options = {name: getattr(arguments, name) for name in ("by", "degree", "time_limit")}
    with progress_line() as progress:
        proof = prove_arrival(law, starts=starts, progress=progress, **options)
    deliver(arguments, proof)
    return 0 if proof.proved else 1
