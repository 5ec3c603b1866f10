"""`sosctrl export`."""

from argparse import Namespace

from sosctrl.cli.common import deliver_text, saved_law
from sosctrl.laws.export import export_law


def run(arguments: Namespace) -> int:
    deliver_text(arguments, export_law(saved_law(arguments.file), arguments.to, name=arguments.name))
    return 0
