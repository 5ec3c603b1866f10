"""`sosctrl check`."""

from argparse import Namespace

from sosctrl.cli.common import deliver
from sosctrl.laws.reach_law import Law
from sosctrl.plots.decrease import plot_decrease
from sosctrl.stability.decrease import check_decrease


def run(arguments: Namespace) -> int:
    report = check_decrease(
        Law.load(arguments.file), arguments.candidate, samples=arguments.samples, seed=arguments.seed
    )
    deliver(arguments, report, lambda: plot_decrease(report))
    return 0
