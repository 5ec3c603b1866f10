"""The commands that design and export laws."""

from sosctrl.cli.arguments.shared import (
    JSON,
    OUT,
    PLOT,
    PROBLEM,
    REGION,
    SAMPLES,
    SAVE,
    SCENARIO,
    SOLVER,
    TIME_LIMIT,
    Commands,
    option,
    switch,
)

COMMANDS: Commands = {
    "law": (
        "one closed-form feedback law for the whole initial region",
        "bergman --save law.json",
        [
            *PROBLEM,
            REGION,
            option("--degree", type=int, help="of v"),
            option("--law-degree", type=int, help="of the tuned polynomial"),
            switch("--time-varying", "let the law use t"),
            switch("--gradient", "give the gradient law, untuned"),
            *SAMPLES,
            switch("--strict", "exit 1 if a start fails"),
            TIME_LIMIT,
            SOLVER,
            JSON,
            SAVE,
            PLOT,
        ],
    ),
    "regulate": (
        "a law that holds a set point for ever, with a proof and bounds on its cost",
        "bergman --at G=100 --weights G=1,u=0.25 --using G",
        [
            *PROBLEM,
            REGION,
            option(
                "--at",
                action="append",
                required=True,
                metavar="X=1,...",
                help="the set point, in states or definitions",
            ),
            option(
                "--weights",
                action="append",
                metavar="X=1,U=1,...",
                help="of the squared deviations (default: from the target and the starts)",
            ),
            option(
                "--using",
                action="append",
                metavar="X,...",
                help="the states that the law may read (default: all)",
            ),
            option("--keep", action="append", metavar="RELATION", help="prove that this holds throughout"),
            option(
                "--gap", type=float, default=0.01, help="the relative gap that is good enough (default: 0.01)"
            ),
            option(
                "--law-degree", type=int, help="of the law (default: the lowest that comes within the gap)"
            ),
            SCENARIO,
            option(
                "--form",
                metavar="LAW.toml",
                help="tune the gains of this law (default: a short law with lags)",
            ),
            *SAMPLES,
            option(
                "--time-limit",
                type=float,
                metavar="SECONDS",
                help="default: 60, or 160 with disturbances or sensors",
            ),
            JSON,
            SAVE,
            PLOT,
        ],
    ),
    "export": (
        "a law as Python, C99, MATLAB or LaTeX",
        "law.json --to c",
        [
            option("file", metavar="LAW", help="a saved law or regulator, or a TOML law file"),
            option("--problem", metavar="PROBLEM", help="the problem, which a law file needs"),
            option("--set", action="append", metavar="P=1,...", help="set parameters of that problem"),
            option("--to", required=True, choices=["python", "c", "matlab", "latex"], help="the language"),
            OUT,
            option("--name", default="law", help="of the function, class or struct"),
        ],
    ),
}
