"""The commands that read tables and models."""

from sosctrl.cli.arguments.shared import JSON, OUT, PLOT, PROBLEM, SEARCH, Commands, option

COMMANDS: Commands = {
    "cohort": (
        "a counterfactual for each row of a table",
        "bergman people.csv --map G=glucose,I=insulin --out results.csv",
        [
            *PROBLEM,
            option("table", metavar="TABLE", help="text, a workbook, or a SAS, SPSS or Stata file"),
            option(
                "--map",
                action="append",
                metavar="NAME=COLUMN,...",
                help="a state or parameter from columns; arithmetic is allowed",
            ),
            option("--out", required=True, metavar="RESULTS.csv", help="the table to write; - prints it"),
            option(
                "--missing",
                action="append",
                metavar="[COLUMN=]CODE,...",
                help='numbers that mean "not measured", such as 0',
            ),
            option("--jobs", type=int, default=1, help="the number of processes"),
            option("--scheduler", metavar="ADDRESS", help="of a Dask cluster"),
            option("--encoding", help="of the table, if it is not detected"),
            option(
                "--decimal",
                choices=[".", ","],
                metavar="MARK",
                help="the table's decimal mark, if it is ambiguous",
            ),
            option("--sheet", help="of a workbook"),
            *SEARCH,
            option(
                "--time-limit",
                type=float,
                default=60.0,
                metavar="SECONDS",
                help="of each row's search, not of the table (default: 60)",
            ),
            JSON,
            PLOT,
        ],
    ),
    "import": (
        "print a problem file for an SBML model",
        "model.xml --input dose=0:5 --horizon 100 > mine.toml",
        [
            option("file", metavar="MODEL.xml", help="SBML of Level 2 or 3"),
            option(
                "--input",
                action="append",
                metavar="NAME=LOW:HIGH",
                help="make a parameter or a boundary species an input",
            ),
            option(
                "--disturbance",
                action="append",
                metavar="NAME=LOW:HIGH",
                help="make one a disturbance: any signal within these bounds",
            ),
            option("--set", action="append", metavar="P=1,...", help="set parameters"),
            option("--horizon", type=float, help="default: suggested by the model's time scales"),
            OUT,
            JSON,
        ],
    ),
    "problems": (
        "list the built-in problems, or print one to start from",
        "bergman > mine.toml",
        [option("name", nargs="?", metavar="NAME", help="the problem to print"), JSON],
    ),
}
