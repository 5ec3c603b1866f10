"""The commands about the least effort."""

from sosctrl.cli.arguments.shared import (
    DEGREE,
    FORM,
    FROM,
    JSON,
    OUT,
    PLOT,
    PROBLEM,
    REGION,
    SAVE,
    SEARCH,
    SOLVER,
    TIME_LIMIT,
    Commands,
    option,
)

COMMANDS: Commands = {
    "counterfactual": (
        "the least effort into the target, where it ends, and a checked bound",
        "bergman --from G=250,I=0",
        [
            *PROBLEM,
            FROM,
            *SEARCH,
            TIME_LIMIT,
            option("--max-degree", type=int, help="of v; each further piece of time counts as one"),
            option("--max-rows", type=int, help="of a program (default: what time and memory allow)"),
            *FORM,
            SOLVER,
            JSON,
            SAVE,
            PLOT,
        ],
    ),
    "solve": (
        "one SOS program: the value function, the law and the moments",
        "bergman --from G=250,I=0 --degree 5",
        [
            *PROBLEM,
            FROM,
            REGION,
            DEGREE,
            option("--uncertainty", choices=["average", "optimistic", "nominal"], help="default: average"),
            *FORM,
            SOLVER,
            JSON,
            SAVE,
            PLOT,
        ],
    ),
    "sweep": (
        "the bound and both estimates at several degrees",
        "bergman --from G=250,I=0 --degrees 2,3,4,5",
        [
            *PROBLEM,
            FROM,
            option("--degrees", required=True, metavar="N,N,...", help="of v"),
            *FORM,
            SOLVER,
            JSON,
            PLOT,
        ],
    ),
    "sdpa": (
        "one SOS program in the SDPA sparse format, for any other solver",
        "bergman --from G=250,I=0 --degree 5 --out bergman.dat-s",
        [*PROBLEM, FROM, REGION, DEGREE, *FORM, OUT],
    ),
}
