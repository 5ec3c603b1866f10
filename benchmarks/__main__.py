"""Run the benchmarks, print their tables, and keep them in benchmarks/results/."""

import argparse
import os
from importlib import import_module

from benchmarks.measure import RESULTS

NAMES = (
    "stock",
    "solvers",
    "sparse",
    "barrier",
    "direct",
    "optima",
    "hard",
    "growth",
    "attraction",
    "release",
    "paper",
    "classifier",
    "simglucose",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)} (default: all but the last)"
    )
    parser.add_argument("--table", help="the NHANES file GLU_G, without which classifier is left out")
    arguments = parser.parse_args()
    names = arguments.names or [name for name in NAMES[:-1] if arguments.table or name != "classifier"]
    if "classifier" in names and not arguments.table:
        parser.error("classifier needs --table, the path of the NHANES file GLU_G.")
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmark {min(unknown)!r}. Choose from {', '.join(NAMES)}.")
    # Every contestant gets one thread. The libraries read this as they load.
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "NUMBA", "RAYON")})
    os.environ["MPLBACKEND"] = "Agg"
    RESULTS.mkdir(exist_ok=True)
    for name in names:
        text = import_module(f"benchmarks.{name}").run(*([arguments.table] if name == "classifier" else []))
        (RESULTS / f"{name}.md").write_text(text, encoding="utf-8")
        print(f"## {name}\n\n{text}", flush=True)


if __name__ == "__main__":
    main()
