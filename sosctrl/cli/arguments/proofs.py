"""The commands that prove what holds under a law."""

from sosctrl.cli.arguments.shared import (
    JSON,
    LAW,
    PLOT,
    PROBLEM_OR_LAW,
    REGION,
    SAVE,
    TIME_LIMIT,
    Commands,
    option,
    switch,
)

FOREVER = switch("--forever", "for all time, instead of until the horizon")
WITHIN_BOUNDS = switch("--within-bounds", "only for as long as a run stays within the bounds")

COMMANDS: Commands = {
    "prove": (
        "an SOS proof that a law brings the whole region to the target in time",
        "bergman --law u=69 --by 75",
        [
            *PROBLEM_OR_LAW,
            REGION,
            LAW,
            option("--by", type=float, metavar="TIME", help="the time to prove (default: the horizon)"),
            option("--degree", type=int, help="of the proof (default: rising)"),
            TIME_LIMIT,
            JSON,
            SAVE,
        ],
    ),
    "lyapunov": (
        "a Lyapunov function, and the region of attraction that it proves",
        "bergman --law u=90",
        [
            *PROBLEM_OR_LAW,
            option("--at", action="append", metavar="X=0,...", help="take the equilibrium nearest to this"),
            switch("--all", "list the equilibria, and prove a region for each that is not unstable"),
            LAW,
            option(
                "--candidate", metavar="EXPRESSION", help="find the best level of this V, or where it fails"
            ),
            option("--degree", type=int, help="the highest of V (default: rising while that pays, up to 8)"),
            TIME_LIMIT,
            JSON,
            SAVE,
            PLOT,
        ],
    ),
    "range": (
        "proved least and greatest values of an expression, over all runs from the region",
        "bergman --of G --law u=90 --forever",
        [
            *PROBLEM_OR_LAW,
            option(
                "--of", required=True, metavar="EXPRESSION", help="in the states, inputs, parameters and t"
            ),
            REGION,
            LAW,
            FOREVER,
            option("--after", type=float, default=0.0, metavar="TIME", help="only for times from this on"),
            WITHIN_BOUNDS,
            option("--degree", type=int, help="the highest of the proof (default: rising)"),
            TIME_LIMIT,
            JSON,
            SAVE,
            PLOT,
        ],
    ),
    "safety": (
        "a proof that no disturbance makes a run unsafe, or the run that is",
        'mvp-sensor --keep "G >= 70" --law u=0.5 --forever',
        [
            *PROBLEM_OR_LAW,
            option("--keep", action="append", metavar="RELATION", help="it holds throughout"),
            option("--avoid", action="append", metavar="RELATION", help="these never all hold at once"),
            REGION,
            LAW,
            FOREVER,
            WITHIN_BOUNDS,
            option("--degree", type=int, help="the highest of the proof (default: rising)"),
            TIME_LIMIT,
            JSON,
            SAVE,
            PLOT,
        ],
    ),
}
