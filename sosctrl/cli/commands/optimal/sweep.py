"""`sosctrl sweep`."""

from argparse import Namespace

from sosctrl.cli.inputs import assignments, problem_of
from sosctrl.cli.output import deliver
from sosctrl.errors import InvalidInput, quoted
from sosctrl.hjb.sweep import sweep
from sosctrl.plots.trajectories import plot_sweep


def run(arguments: Namespace) -> int:
    try:
        degrees = [int(word) for word in arguments.degrees.split(",")]
    except ValueError:
        raise InvalidInput(
            f"--degrees takes whole numbers such as 2,4,6, not {quoted(arguments.degrees)}."
        ) from None
    start = assignments(arguments.start, "--from", ranges=True)
    options = {name: getattr(arguments, name) for name in ("stationary", "plain", "solver")}
    result = sweep(problem_of(arguments), start, degrees=degrees, **options)
    deliver(arguments, result, lambda: plot_sweep(result))
    return 0
