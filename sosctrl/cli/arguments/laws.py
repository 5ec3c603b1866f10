"""The commands that design and export laws."""

from sosctrl.cli.arguments.shared import (
    JSON,
    LAW_FILE,
    OUT,
    PLOT,
    PROBLEM,
    REGION,
    SAMPLES,
    SAVE,
    SOLVER,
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
            SOLVER,
            JSON,
            SAVE,
            PLOT,
        ],
    ),
    "export": (
        "a law as Python, C99, MATLAB or LaTeX",
        "law.json --to c",
        [
            LAW_FILE,
            option("--to", required=True, choices=["python", "c", "matlab", "latex"], help="the language"),
            OUT,
            option("--name", default="law", help="of the function"),
        ],
    ),
}
