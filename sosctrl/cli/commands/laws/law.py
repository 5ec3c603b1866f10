"""`sosctrl law`."""

from argparse import Namespace

from sosctrl.cli.inputs import problem_of
from sosctrl.cli.output import deliver, progress_line
from sosctrl.laws.synthesis import synthesize
from sosctrl.plots.trajectories import plot_trajectory

_OPTIONS = ("degree", "law_degree", "time_varying", "gradient", "samples", "seed", "time_limit", "solver")


def run(arguments: Namespace) -> int:
    with progress_line() as progress:
        law = synthesize(
            problem_of(arguments), progress=progress, **{name: getattr(arguments, name) for name in _OPTIONS}
        )
    deliver(arguments, law, lambda: plot_trajectory(law.simulate(law.starts.centre())))
    return int(arguments.strict and (bool(law.report.failures) or not law.report.samples))
