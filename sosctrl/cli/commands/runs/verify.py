"""`sosctrl verify`."""

from argparse import Namespace

from sosctrl.cli.output import deliver
from sosctrl.saved.opening import verify


def run(arguments: Namespace) -> int:
    verdict = verify(arguments.file)
    deliver(arguments, verdict)
    return 0 if verdict.holds else 1
