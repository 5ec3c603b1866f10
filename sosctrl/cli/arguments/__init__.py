"""The commands and their options. Nothing heavy is imported here, so that --help answers at once."""

import argparse
import keyword
from typing import NoReturn

from sosctrl import __version__
from sosctrl.cli.arguments import laws, optimal, proofs, runs, tables
from sosctrl.errors import InvalidInput

_GROUPS = {"optimal": optimal, "laws": laws, "proofs": proofs, "runs": runs, "tables": tables}
_COMMANDS = {name: command for group in _GROUPS.values() for name, command in group.COMMANDS.items()}


class _CommandParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InvalidInput(f"{message}. See {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = _CommandParser(
        prog="sosctrl",
        description="Optimal control by sum-of-squares programming. A research tool, not a medical device.",
        epilog="example: sosctrl counterfactual bergman --from G=250,I=0",
    )
    top.add_argument("--version", action="version", version=f"sosctrl {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, example, options) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=f"example:\n  sosctrl {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for flags, settings in options:
            command.add_argument(*flags, **settings)
    return top


def module_of(command: str) -> str:
    """The name of the module whose `run` carries out a command."""
    folder = next(name for name, group in _GROUPS.items() if command in group.COMMANDS)
    return f"sosctrl.cli.commands.{folder}.{command}{'_' if keyword.iskeyword(command) else ''}"
