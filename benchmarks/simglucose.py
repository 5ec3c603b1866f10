"""Exported laws in simglucose, beside its basal-bolus controller and a tuned PID, on new meals and noise."""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

import sosctrl
from benchmarks.measure import table
from benchmarks.simglucose_patients import (
    GROUPS,
    PATIENTS,
    cache_file,
    in_simglucose,
    patient_problem,
    records,
    tuning_scenario,
)
from benchmarks.simglucose_pid import tuned_pid
from sosctrl.files import write_text

CONTROLLERS = ("basal-bolus", "pid", "unannounced", "announced")
DAYS, TIME_LIMIT = 3, 120.0
_HEADER = ["Patients", "Controller", "In 70 to 180", "Below 70", "In plasma", "Designs", "Longest design"]


def run(
    patients: Sequence[str] = PATIENTS,
    controllers: Sequence[str] = CONTROLLERS,
    time_limit: float = TIME_LIMIT,
    redesign: bool = False,
) -> str:
    """The means over each group. A controller is one of CONTROLLERS, or the path of a law file."""
    rows = []
    for group in GROUPS:
        if not (members := [patient for patient in patients if patient.startswith(f"{group}#")]):
            continue
        records(members)  # in one process
        for controller in controllers:
            designs = [_design(patient, controller, time_limit, redesign) for patient in members]
            rows.append([f"{group} ({len(members)})", controller, *_tried(members, controller, designs)])
    return table(_HEADER, rows)


def _design(patient: str, controller: str, time_limit: float, redesign: bool) -> dict[str, Any]:
    """The law's `feedback` and `memory` as text, whether it is `announced`, and a design's `status` and `seconds`."""
    if controller == "basal-bolus":
        return {"announced": True}
    if controller not in CONTROLLERS:
        law = sosctrl.load_law(patient_problem(patient, announced=True), controller)
        return {**law.texts(), "announced": "carbs" in law.reads}
    file = cache_file(patient, f"{controller}-design", None if controller == "pid" else time_limit)
    if redesign or not file.exists():
        announced = controller == "announced"
        problem, scenario = patient_problem(patient, announced), tuning_scenario(patient, announced)
        began = time.perf_counter()
        if controller == "pid":
            found = tuned_pid(problem, list(scenario["Ra"]), records([patient])[0]["error"]).texts()
        else:
            found = _regulated(problem, scenario, time_limit)
        write_text(
            file, json.dumps({**found, "announced": announced, "seconds": time.perf_counter() - began})
        )
    return json.loads(file.read_text())


def _regulated(problem: sosctrl.Problem, scenario: Any, time_limit: float) -> dict[str, Any]:
    options: dict[str, Any] = {"keep": ["Gs >= 70"], "scenario": scenario, "time_limit": time_limit}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "In the scenario")  # large meals pass the bound on Ra
        regulator = sosctrl.regulate(problem, {"Gs": 120}, **options)
    print(repr(regulator), file=sys.stderr, flush=True)
    try:
        return {**regulator.texts(), "status": regulator.status}
    except sosctrl.InvalidInput:  # it holds no law
        return {"feedback": None, "status": regulator.status}


def _tried(patients: Sequence[str], controller: str, designs: Sequence[dict[str, Any]]) -> list[str]:
    """The cells of one row. A patient for whom no law was found stays at the basal rate, and still counts."""
    jobs = []
    for patient, design in zip(patients, designs):
        code, announced = None, design["announced"]
        if controller != "basal-bolus":
            # Memory that nothing reads gives even a constant law the class, and every sensor as an argument.
            memory = design.get("memory") or {"idle": {"rate": "0", "initial": "cgm"}}
            problem = patient_problem(patient, announced)
            law = sosctrl.FeedbackLaw(problem, design["feedback"] or 1, memory=memory)
            code = sosctrl.export_law(law, "python")
        seed = PATIENTS.index(patient)
        jobs.append({"patient": patient, "seed": seed, "days": DAYS, "code": code, "announced": announced})
    runs = in_simglucose(jobs, controller if controller in CONTROLLERS else "file")
    for patient, found in zip(patients, runs):
        (within, below), least = shares([found["glucose"]]), min(found["glucose"])
        print(
            f"{patient}, {controller}: {within} in range, {below} below, least {least:.0f}", file=sys.stderr
        )
    statuses = Counter(design["status"] for design in designs if "status" in design)
    seconds = [design["seconds"] for design in designs if "seconds" in design]
    return [
        *shares([found["glucose"] for found in runs]),
        " and ".join(shares([found["plasma"] for found in runs])),
        ", ".join(f"{count} {status}" for status, count in sorted(statuses.items())),
        f"{max(seconds):.0f} s" if seconds else "",
    ]


def shares(runs: Sequence[Sequence[float]]) -> tuple[str, str]:
    """The mean time from 70 to 180 mg/dL, and below 70."""
    glucose = np.array(runs)
    return f"{((glucose >= 70) & (glucose <= 180)).mean():.1%}", f"{(glucose < 70).mean():.2%}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.simglucose", description=__doc__)
    parser.add_argument(
        "--patients",
        nargs="+",
        default=GROUPS,
        choices=[*GROUPS, *PATIENTS],
        metavar="NAME",
        help=f"{', '.join(GROUPS)}, or one such as adult#001 (default: all)",
    )
    parser.add_argument(
        "--controllers",
        nargs="+",
        default=CONTROLLERS,
        metavar="NAME",
        help=f"{', '.join(CONTROLLERS)} (the default), or a law file that reads cgm and perhaps carbs",
    )
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="seconds for each design")
    parser.add_argument("--redesign", action="store_true", help="replace the designs that are kept")
    arguments = parser.parse_args()
    patients = [name for name in PATIENTS if {name, name.partition("#")[0]} & set(arguments.patients)]
    try:
        print(run(patients, arguments.controllers, arguments.time_limit, arguments.redesign), end="")
    except (RuntimeError, sosctrl.InvalidInput) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
