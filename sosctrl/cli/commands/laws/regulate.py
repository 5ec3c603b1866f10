"""`sosctrl regulate`."""

from argparse import Namespace

from sosctrl import plots
from sosctrl.cli.inputs import assignments, problem_of
from sosctrl.cli.output import deliver, progress_line
from sosctrl.laws.regulator.design import regulate
from sosctrl.laws.regulator.output_feedback.result import TunedRegulator

_OPTIONS = ("scenario", "form", "gap", "law_degree", "samples", "seed", "time_limit")


def run(arguments: Namespace) -> int:
    using = arguments.using and [
        name.strip() for entry in arguments.using for name in entry.split(",") if name.strip()
    ]
    with progress_line() as progress:
        regulator = regulate(
            problem_of(arguments),
            assignments(arguments.at, "--at"),
            weights=assignments(arguments.weights, "--weights"),
            using=using,
            keep=arguments.keep or (),
            progress=progress,
            **{name: getattr(arguments, name) for name in _OPTIONS},
        )
    # A tuned law is drawn from the runs of its report.
    is_drawn = regulator.report if isinstance(regulator, TunedRegulator) else regulator.status != "not_found"
    deliver(arguments, regulator, (lambda: plots.plot_regulator(regulator)) if is_drawn else None)
    return 0 if regulator.status == "proved" else 1
