"""The commands that simulate and sample, and check saved files."""

from sosctrl.cli.arguments.shared import JSON, LAW_FILE, PLOT, SAMPLES, Commands, option

COMMANDS: Commands = {
    "check": (
        "sampled evidence that a function decreases under a law",
        "law.json --plot check.png",
        [
            LAW_FILE,
            option("--candidate", metavar="FORMULA", help="instead of the law's v"),
            *SAMPLES,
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
