"""`sosctrl export`."""

from argparse import Namespace

from sosctrl.cli.common import deliver_text
from sosctrl.laws.export import export_law
from sosctrl.laws.reach_law import Law


def run(arguments: Namespace) -> int:
    deliver_text(arguments, export_law(Law.load(arguments.file), arguments.to, name=arguments.name))
    return 0
