"""`sosctrl import`."""

import io
import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from sosctrl.cli.inputs import assignments
from sosctrl.cli.output import deliver_text
from sosctrl.errors import InvalidInput
from sosctrl.importing.sbml import imported
from sosctrl.problem.loading import to_table


def _ranges(entries: Sequence[str] | None, option: str) -> dict[str, Any]:
    ranges = assignments(entries, option, ranges=True)
    for name, ends in ranges.items():
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InvalidInput(f"{option} takes NAME=LOW:HIGH, as in {option} {name}=0:1.")
    return ranges


def run(arguments: Namespace) -> int:
    signals = _ranges(arguments.input, "--input"), _ranges(arguments.disturbance, "--disturbance")
    text, problem = imported(arguments.file, *signals, arguments.horizon, assignments(arguments.set, "--set"))
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # as TOML is, whatever the system's code page
    if arguments.json:
        # A program wants the values of starts and parameters, and not their formulas.
        print(json.dumps(to_table(problem.replace(initial=problem.initial, parameters=problem.parameters))))
    if arguments.out or not arguments.json:
        deliver_text(arguments, text)
    return 0
