"""`sosctrl regulate`."""

from argparse import Namespace

from sosctrl import plots
from sosctrl.cli.inputs import assignments, problem_of
from sosctrl.cli.output import deliver, progress_line
from sosctrl.laws.regulator.design import regulate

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
    deliver(
        arguments,
        regulator,
        None if regulator.status == "not_found" else lambda: plots.plot_regulator(regulator),
    )
    return 0 if regulator.status == "proved" else 1
