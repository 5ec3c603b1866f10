"""The options that several commands take."""

from typing import Any

Option = tuple[tuple[str, ...], dict[str, Any]]
Commands = dict[str, tuple[str, str, list[Option]]]  # by name: the purpose, an example and the options


def option(*flags: str, **settings: Any) -> Option:
    return flags, settings


def switch(flag: str, text: str) -> Option:
    return option(flag, action="store_true", help=text)


PROBLEM = [
    option("problem", metavar="PROBLEM", help="a TOML file, or the name of a built-in problem"),
    option("--set", action="append", metavar="P=1,...", help="set parameters"),
    option("--horizon", type=float, help="the latest final time"),
]
FROM = option(
    "--from", dest="start", action="append", metavar="X=1,...", help="the start, in the problem's units"
)
REGION = option("--region", action="append", metavar="X=LOW:HIGH,...", help="change the initial region")
SOLVER = option("--solver", default="cvxopt", help="an SDP solver of PICOS (default: cvxopt)")
FORM = [
    switch("--stationary", "take v(x) + lambda (t - T)"),
    switch("--plain", "turn the entry cut off, as in the paper"),
]
TIME_LIMIT = option("--time-limit", type=float, default=60.0, metavar="SECONDS", help="default: 60")
SEARCH = [
    option("--gap", type=float, default=0.01, help="the relative gap that counts as optimal (default: 0.01)"),
    option(
        "--hold", type=float, metavar="DURATION", help="be in the target at the horizon, and stay this long"
    ),
    option("--uncertainty", choices=["robust", "optimistic", "average", "nominal"], help="default: robust"),
]
SAMPLES = [
    option("--samples", type=int, default=1000, help="the number of random starts (default: 1000)"),
    option("--seed", type=int, default=0, help="of the random starts and signals"),
]
SCENARIO = option(
    "--scenario", metavar="TABLE", help="the disturbances over time: a column t, and one for each"
)
JSON = switch("--json", "print strict JSON")
SAVE = option("--save", metavar="FILE.json", help="write the result with its problem and certificate")
PLOT = option("--plot", metavar="FILE.png", help="draw the result")
DEGREE = option("--degree", type=int, required=True, help="of v")
OUT = option("--out", metavar="FILE", help="instead of standard output")
LAW = option(
    "--law",
    action="append",
    metavar="U=FORMULA",
    help="a formula for an input, a law file, or a saved law or regulator",
)
PROBLEM_OR_LAW = [
    option("problem", metavar="PROBLEM", help="a problem, or a saved law or regulator"),
    *PROBLEM[1:],
]
