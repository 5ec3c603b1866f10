"""The commands that prove what holds under a law."""

from sosctrl.cli.arguments.shared import JSON, PROBLEM, REGION, SAVE, TIME_LIMIT, Commands, option

COMMANDS: Commands = {
    "prove": (
        "an SOS proof that a law brings the whole region to the target in time",
        "bergman --law u=69 --by 75",
        [
            option("problem", metavar="PROBLEM", help="a problem, or a saved law"),
            *PROBLEM[1:],
            REGION,
            option("--law", action="append", metavar="U=FORMULA", help="the polynomial of one input"),
            option("--by", type=float, metavar="TIME", help="the time to prove (default: the horizon)"),
            option("--degree", type=int, help="of the proof (default: rising)"),
            TIME_LIMIT,
            JSON,
            SAVE,
        ],
    ),
}
