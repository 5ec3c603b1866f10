"""The commands and their options. Nothing heavy is imported here, so that --help answers at once."""

import argparse
from typing import Any, NoReturn

from sosctrl import __version__
from sosctrl.errors import InvalidInput


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InvalidInput(f"{message}. See {self.prog} --help.")


def _option(*flags: str, **settings: Any) -> tuple[tuple[str, ...], dict[str, Any]]:
    return flags, settings


def _switch(flag: str, text: str) -> tuple[tuple[str, ...], dict[str, Any]]:
    return _option(flag, action="store_true", help=text)


_PROBLEM = [
    _option("problem", metavar="PROBLEM", help="a TOML file, or the name of a built-in problem"),
    _option("--set", action="append", metavar="P=1,...", help="set parameters"),
    _option("--horizon", type=float, help="the latest final time"),
]
_FROM = _option(
    "--from", dest="start", action="append", metavar="X=1,...", help="the start, in the problem's units"
)
_REGION = _option("--region", action="append", metavar="X=LOW:HIGH,...", help="change the initial region")
_SOLVER = _option("--solver", default="cvxopt", help="an SDP solver of PICOS (default: cvxopt)")
_FORM = [
    _switch("--stationary", "take v(x) + lambda (t - T)"),
    _switch("--plain", "turn the entry cut off, as in the paper"),
]
_TIME_LIMIT = _option("--time-limit", type=float, default=60.0, metavar="SECONDS", help="default: 60")
_SEARCH = [
    _option(
        "--gap", type=float, default=0.01, help="the relative gap that counts as optimal (default: 0.01)"
    ),
    _option("--uncertainty", choices=["robust", "optimistic", "average", "nominal"], help="default: robust"),
    _TIME_LIMIT,
]
_SAMPLES = [
    _option("--samples", type=int, default=1000, help="the number of random starts (default: 1000)"),
    _option("--seed", type=int, default=0, help="of the random starts"),
]
_JSON = _switch("--json", "print strict JSON")
_SAVE = _option("--save", metavar="FILE.json", help="write the result with its problem and certificate")
_PLOT = _option("--plot", metavar="FILE.png", help="draw the result")
_DEGREE = _option("--degree", type=int, required=True, help="of v")
_OUT = _option("--out", metavar="FILE", help="instead of standard output")
_LAW_FILE = _option("file", metavar="LAW.json", help="a law written by `sosctrl law --save`")

_COMMANDS = {
    "counterfactual": (
        "the least effort into the target, where it ends, and a checked bound",
        "bergman --from G=250,I=0",
        [
            *_PROBLEM,
            _FROM,
            *_SEARCH,
            _option("--max-degree", type=int, default=20, help="of v (default: 20)"),
            _option("--max-rows", type=int, default=3000, help="of a program (default: 3000)"),
            *_FORM,
            _SOLVER,
            _JSON,
            _SAVE,
            _PLOT,
        ],
    ),
    "solve": (
        "one SOS program: the value function, the law and the moments",
        "bergman --from G=250,I=0 --degree 5",
        [
            *_PROBLEM,
            _FROM,
            _REGION,
            _DEGREE,
            _option("--uncertainty", choices=["average", "optimistic", "nominal"], help="default: average"),
            *_FORM,
            _SOLVER,
            _JSON,
            _SAVE,
            _PLOT,
        ],
    ),
    "sweep": (
        "the bound and both estimates at several degrees",
        "bergman --from G=250,I=0 --degrees 2,3,4,5",
        [
            *_PROBLEM,
            _FROM,
            _option("--degrees", required=True, metavar="N,N,...", help="of v"),
            *_FORM,
            _SOLVER,
            _JSON,
            _PLOT,
        ],
    ),
    "sdpa": (
        "one SOS program in the SDPA sparse format, for any other solver",
        "bergman --from G=250,I=0 --degree 5 --out bergman.dat-s",
        [*_PROBLEM, _FROM, _REGION, _DEGREE, *_FORM, _OUT],
    ),
    "law": (
        "one closed-form feedback law for the whole initial region",
        "bergman --save law.json",
        [
            *_PROBLEM,
            _REGION,
            _option("--degree", type=int, help="of v"),
            _option("--law-degree", type=int, help="of the tuned polynomial"),
            _switch("--time-varying", "let the law use t"),
            _switch("--gradient", "give the gradient law, untuned"),
            *_SAMPLES,
            _SOLVER,
            _JSON,
            _SAVE,
            _PLOT,
        ],
    ),
    "check": (
        "sampled evidence that a function decreases under a law",
        "law.json --plot check.png",
        [
            _LAW_FILE,
            _option("--candidate", metavar="FORMULA", help="instead of the law's v"),
            *_SAMPLES,
            _JSON,
            _PLOT,
        ],
    ),
    "prove": (
        "an SOS proof that a law brings the whole region to the target in time",
        "bergman --law u=69 --by 75",
        [
            _option("problem", metavar="PROBLEM", help="a problem, or a saved law"),
            *_PROBLEM[1:],
            _REGION,
            _option("--law", action="append", metavar="U=FORMULA", help="the polynomial of one input"),
            _option("--by", type=float, metavar="TIME", help="the time to prove (default: the horizon)"),
            _option("--degree", type=int, help="of the proof (default: rising)"),
            _TIME_LIMIT,
            _JSON,
            _SAVE,
        ],
    ),
    "export": (
        "a law as Python, C99, MATLAB or LaTeX",
        "law.json --to c",
        [
            _LAW_FILE,
            _option("--to", required=True, choices=["python", "c", "matlab", "latex"], help="the language"),
            _OUT,
            _option("--name", default="law", help="of the function"),
        ],
    ),
    "verify": (
        "check a saved certificate in exact arithmetic, with no solver",
        "result.json",
        [_option("file", metavar="SAVED.json", help="a file written by --save"), _JSON],
    ),
    "cohort": (
        "a counterfactual for each row of a table",
        "bergman people.csv --map G=glucose --map I=insulin --out results.csv",
        [
            *_PROBLEM,
            _option("table", metavar="TABLE", help="a .csv, .tsv, .xlsx or .xpt file"),
            _option(
                "--map",
                action="append",
                metavar="NAME=COLUMN",
                help="a state or parameter from columns; arithmetic is allowed",
            ),
            _option("--out", required=True, metavar="RESULTS.csv", help="the table to write"),
            _option("--jobs", type=int, default=1, help="the number of processes"),
            _option("--scheduler", metavar="ADDRESS", help="of a Dask cluster"),
            _option("--encoding", help="of the table, if it is not detected"),
            _option(
                "--decimal",
                choices=[".", ","],
                metavar="MARK",
                help="the table's decimal mark, if it is ambiguous",
            ),
            _option("--sheet", help="of a workbook"),
            *_SEARCH,
            _JSON,
            _PLOT,
        ],
    ),
    "problems": (
        "list the built-in problems, or print one to start from",
        "bergman > mine.toml",
        [_option("name", nargs="?", metavar="NAME", help="the problem to print"), _JSON],
    ),
}


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = _Parser(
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
