"""`sosctrl counterfactual`."""

from argparse import Namespace

from sosctrl.cli.inputs import assignments, problem_of
from sosctrl.cli.output import deliver, progress_line
from sosctrl.explain.single import counterfactual
from sosctrl.plots.trajectories import plot_trajectory

_OPTIONS = (
    "gap",
    "hold",
    "uncertainty",
    "time_limit",
    "max_degree",
    "max_rows",
    "plain",
    "stationary",
    "solver",
)


def run(arguments: Namespace) -> int:
    problem, start = problem_of(arguments), assignments(arguments.start, "--from")
    with progress_line() as progress:
        result = counterfactual(
            problem, start, progress=progress, **{name: getattr(arguments, name) for name in _OPTIONS}
        )
    deliver(arguments, result, (lambda: plot_trajectory(result)) if result.trajectory else None)
    return 0 if result.trajectory else 1
