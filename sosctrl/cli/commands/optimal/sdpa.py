"""`sosctrl sdpa`."""

from argparse import Namespace

from sosctrl.cli.inputs import assignments, problem_of
from sosctrl.cli.output import deliver_text
from sosctrl.hjb.posing import export_sdpa


def run(arguments: Namespace) -> int:
    start = assignments(arguments.start, "--from", ranges=True)
    options = {name: getattr(arguments, name) for name in ("degree", "stationary", "plain")}
    deliver_text(arguments, export_sdpa(problem_of(arguments), start, **options))
    return 0
