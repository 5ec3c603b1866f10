"""`sosctrl check`."""

from argparse import Namespace

from sosctrl.cli.inputs import assignments, problem_and_law
from sosctrl.cli.output import deliver
from sosctrl.plots.decrease import plot_decrease
from sosctrl.stability.decrease import check_decrease


def run(arguments: Namespace) -> int:
    problem, law = problem_and_law(arguments)
    region = problem.initial if assignments(arguments.region, "--region", ranges=True) else None
    options = {name: getattr(arguments, name) for name in ("samples", "seed")}
    report = check_decrease(law, arguments.candidate, problem=problem, region=region, **options)
    deliver(arguments, report, lambda: plot_decrease(report))
    return int(arguments.strict and not report.passed)
