"""`sosctrl export`."""

from argparse import Namespace

from sosctrl.cli.inputs import assignments
from sosctrl.cli.output import deliver_text
from sosctrl.dynamics.simulation.feedback_law import load_law
from sosctrl.errors import InvalidInput
from sosctrl.laws.export import export_law
from sosctrl.problem.envelope import is_saved
from sosctrl.problem.loading import load_problem
from sosctrl.saved.opening import saved_law


def run(arguments: Namespace) -> int:
    if arguments.problem:
        problem = load_problem(arguments.problem).with_parameters(assignments(arguments.set, "--set"))
        law = load_law(problem, arguments.file)
    elif arguments.file.lower().endswith(".toml") and not is_saved(arguments.file):
        raise InvalidInput(
            f"{arguments.file} is no saved law. A law file needs its problem, for the sensors and the bounds: "
            "add --problem PROBLEM."
        )
    elif arguments.set:
        raise InvalidInput("--set changes the parameters of --problem, which is not given.")
    else:
        law = saved_law(arguments.file)
    deliver_text(arguments, export_law(law, arguments.to, name=arguments.name))
    return 0
