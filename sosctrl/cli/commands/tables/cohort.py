"""`sosctrl cohort`."""

import re
import sys
import time
from argparse import Namespace
from collections.abc import Collection, Sequence
from contextlib import redirect_stdout
from itertools import pairwise

from sosctrl.cli.inputs import problem_of
from sosctrl.cli.output import deliver
from sosctrl.cohort import counterfactuals, summarise_cohort
from sosctrl.cohort.journal import journal_beside
from sosctrl.cohort.mapping import wanted_columns
from sosctrl.errors import InvalidInput, quoted
from sosctrl.files import is_standard_output, require_writable
from sosctrl.plots.cohorts import plot_cohort
from sosctrl.tables import read_table, require_table_format, write_table

_OPTIONS = ("gap", "hold", "uncertainty", "time_limit", "jobs", "scheduler", "decimal")


def run(arguments: Namespace) -> int:
    began = time.monotonic()
    problem = problem_of(arguments)
    formulas = _formulas(arguments.map or (), problem.symbols)
    require_writable(arguments.out)
    require_table_format(arguments.out)
    frame = read_table(
        arguments.table,
        wanted=wanted_columns(problem, formulas),
        encoding=arguments.encoding,
        sheet=arguments.sheet,
    )
    journal = journal_beside(arguments.out)
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    options["missing"] = _codes(arguments.missing)
    try:
        table = counterfactuals(
            problem, frame, map=formulas, journal=journal, progress=sys.stderr.isatty(), **options
        )
        write_table(table, arguments.out, decimal=arguments.decimal)
    except KeyboardInterrupt:
        if journal and journal.exists():
            print("The finished rows are kept. Run the same command again to resume.", file=sys.stderr)
        raise
    if journal:
        journal.unlink(missing_ok=True)
    # The summary must not end up in the table.
    with redirect_stdout(sys.stderr if is_standard_output(arguments.out) else sys.stdout):
        summary = summarise_cohort(problem, table, seconds=time.monotonic() - began)
        deliver(arguments, summary, lambda: plot_cohort(problem, table))
    return 0


def _pairs(entry: str, names: Collection[str]) -> list[str]:
    """`G=glucose,I=insulin` in its parts. Other commas, as in min(a, b) or `dose, n=3`, part nothing."""
    cuts = [-1]
    for match in re.finditer(r"`[^`]*`|,([^,=`]*)=", entry):
        name = (match[1] or "").strip()
        inside = entry.count("(", cuts[-1] + 1, match.start()) > entry.count(")", cuts[-1] + 1, match.start())
        if name and not inside and (name in names or name.isidentifier()):
            cuts.append(match.start())
    return [entry[start + 1 : stop] for start, stop in pairwise([*cuts, len(entry)])]


def _formulas(entries: Sequence[str], names: Collection[str]) -> dict[str, str]:
    formulas: dict[str, str] = {}
    for entry in (part for given in entries for part in _pairs(given, names)):
        name, _, text = (part.strip() for part in entry.partition("="))
        if not name or not text or name in formulas:
            raise InvalidInput(f"--map takes NAME=COLUMN, once for each name, not {quoted(entry)}.")
        formulas[name] = text
    return formulas


def _codes(entries: Sequence[str] | None) -> dict[str, list[str]] | None:
    """`0,insulin=-9,-99` by column. Codes before any name go under "", which stands for every column."""
    if entries is None:
        return None
    codes: dict[str, list[str]] = {}
    for entry in entries:
        column = ""
        for part in entry.split(","):
            name, _, code = part.rpartition("=")
            column = name.strip() or column
            codes.setdefault(column, []).append(code.strip())
    return codes
