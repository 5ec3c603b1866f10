"""`sosctrl import`."""

import io
import json
import sys
from argparse import Namespace

from sosctrl.cli.common import assignments, deliver_text
from sosctrl.errors import InvalidInput
from sosctrl.importing.sbml import imported
from sosctrl.problem.loading import to_table


def run(arguments: Namespace) -> int:
    inputs = assignments(arguments.input, "--input", ranges=True)
    for name, ends in inputs.items():
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InvalidInput(f"--input takes NAME=LOW:HIGH, as in --input {name}=0:1.")
    text, problem = imported(arguments.file, inputs, arguments.horizon, assignments(arguments.set, "--set"))
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # as TOML is, whatever the system's code page
    if arguments.json:
        # A program wants the values of starts and parameters, and not their formulas.
        print(json.dumps(to_table(problem.replace(initial=problem.initial, parameters=problem.parameters))))
    if arguments.out or not arguments.json:
        deliver_text(arguments, text)
    return 0
