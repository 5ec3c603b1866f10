"""`sosctrl cohort`."""

import sys
import time
from argparse import Namespace
from pathlib import Path

from sosctrl.cli.common import deliver, problem_of
from sosctrl.cohort import counterfactuals, summarise_cohort
from sosctrl.cohort.rows import wanted_columns
from sosctrl.errors import InvalidInput, quoted
from sosctrl.plots.cohorts import plot_cohort
from sosctrl.tables import read_table, require_table_format, write_table

_OPTIONS = ("gap", "uncertainty", "time_limit", "jobs", "scheduler", "decimal")


def run(arguments: Namespace) -> int:
    began, problem, formulas = time.monotonic(), problem_of(arguments), dict[str, str]()
    for entry in arguments.map or ():
        name, _, text = (part.strip() for part in entry.partition("="))
        if not name or not text or name in formulas:
            raise InvalidInput(f"--map takes NAME=COLUMN, once for each name, not {quoted(entry)}.")
        formulas[name] = text
    require_table_format(arguments.out)
    frame = read_table(
        arguments.table,
        wanted=wanted_columns(problem, formulas),
        encoding=arguments.encoding,
        sheet=arguments.sheet,
    )
    journal = Path(f"{arguments.out}.journal")
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    try:
        table = counterfactuals(
            problem, frame, map=formulas, journal=journal, progress=sys.stderr.isatty(), **options
        )
    except KeyboardInterrupt:
        print("The finished rows are kept. Run the same command again to resume.", file=sys.stderr)
        raise
    write_table(table, arguments.out, decimal=arguments.decimal)
    journal.unlink(missing_ok=True)
    deliver(
        arguments,
        summarise_cohort(problem, table, seconds=time.monotonic() - began),
        lambda: plot_cohort(problem, table),
    )
    return 0
