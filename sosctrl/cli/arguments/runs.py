"""The commands that simulate and sample, and check saved files."""

from sosctrl.cli.arguments.shared import (
    FROM,
    JSON,
    LAW,
    PLOT,
    PROBLEM_OR_LAW,
    REGION,
    SAMPLES,
    SCENARIO,
    Commands,
    option,
    switch,
)

COMMANDS: Commands = {
    "simulate": (
        "one run under a law, a constant or no input",
        "bergman --from G=250,I=0 --law u=90 --points 9",
        [
            *PROBLEM_OR_LAW,
            FROM,
            LAW,
            option(
                "--points", type=int, default=101, help="the number of evenly spaced times (default: 101)"
            ),
            SCENARIO,
            option("--seed", type=int, help="of random errors of the sensors (default: no errors)"),
            option("--out", metavar="RUN.csv", help="also write the table"),
            JSON,
            PLOT,
        ],
    ),
    "check": (
        "sampled evidence that a function decreases under a law",
        "law.json --plot check.png",
        [
            *PROBLEM_OR_LAW,
            REGION,
            LAW,
            option("--candidate", metavar="FORMULA", help="instead of the law's own function"),
            *SAMPLES,
            switch("--strict", "exit 1 if a failure is found"),
            JSON,
            PLOT,
        ],
    ),
    "verify": (
        "check a saved certificate in exact arithmetic, with no solver",
        "result.json",
        [option("file", metavar="SAVED.json", help="a file written by --save"), JSON],
    ),
}
