"""simglucose's patients as problems, with days of meals to tune on.

simglucose needs an old setuptools, so it may live in an environment of its own: SIMGLUCOSE_PYTHON names that
interpreter. Its answers are kept in the folder SIMGLUCOSE_CACHE, by default among the temporary files.
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, signal

import sosctrl
from sosctrl.files import write_text

GROUPS = ("adult", "adolescent", "child")
PATIENTS = tuple(f"{group}#{number:03d}" for group in GROUPS for number in range(1, 11))
PERIOD = 5  # minutes
_TUNING_DAYS, _FIRST_TUNING_SEED = 4, 1000  # the trials' seeds are below 30
_FULLEST = 300.0  # g in the stomach or the intestine
_COLUMNS = {"G": 4, "Gt": 5, "Ip": 6, "X": 7, "I1": 8, "Id": 9, "Il": 10, "S1": 11, "S2": 12, "Gs": 13}


def cache_file(patient: str, label: str, key: Any) -> Path:
    """Where an answer is kept. The `key` is all else that it depends on."""
    folder = Path(os.environ.get("SIMGLUCOSE_CACHE") or Path(tempfile.gettempdir(), "sosctrl-simglucose"))
    folder.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:10]
    return folder / f"{patient.replace('#', '')}-{label}-{digest}.json"


def in_simglucose(jobs: Sequence[Mapping[str, Any]], label: str) -> list[dict[str, Any]]:
    """The worker's answer to each job. Those that are not kept yet take one process together."""
    script = Path(__file__).with_name("simglucose_worker.py")
    files = [cache_file(job["patient"], label, job) for job in jobs]
    if missing := {file: job for file, job in zip(files, jobs) if not file.exists()}:
        # Without -P, this folder's simglucose.py would hide the package.
        command = [os.environ.get("SIMGLUCOSE_PYTHON", sys.executable), "-P", str(script)]
        done = subprocess.run(command, input=json.dumps([*missing.values()]), capture_output=True, text=True)
        for file, line in zip(missing, done.stdout.splitlines()):
            write_text(file, line)
        if done.returncode:
            raise RuntimeError(
                f"simglucose failed: {done.stderr.strip().rpartition(chr(10))[2]}. "
                "Install the extra [simglucose], or let SIMGLUCOSE_PYTHON name an interpreter that has it."
            )
    return [json.loads(file.read_text()) for file in files]


def records(patients: Sequence[str]) -> list[dict[str, Any]]:
    """Each one's `parameters`, and `meal`, `Ra` and the sensor's `error` at each sample of the days to tune on."""
    for unknown in sorted(set(patients) - set(PATIENTS)):
        raise ValueError(f"There is no patient {unknown!r}. They run from {PATIENTS[0]} to {PATIENTS[-1]}.")
    seeds = [_FIRST_TUNING_SEED + PATIENTS.index(patient) for patient in patients]
    jobs = [
        {"patient": patient, "seed": seed, "days": _TUNING_DAYS} for patient, seed in zip(patients, seeds)
    ]
    return in_simglucose(jobs, "record")


def tuning_scenario(patient: str, announced: bool = False) -> pd.DataFrame:
    """Four days of Ra, from simglucose's gut; or of `meal` in g/min, as its controllers are told of it."""
    name = "meal" if announced else "Ra"
    values = np.round(records([patient])[0][name], 4).clip(0)
    return pd.DataFrame({"t": PERIOD * np.arange(len(values)), name: values})


def patient_problem(patient: str, announced: bool = False) -> sosctrl.Problem:
    """uva-padova for one such as adult#003. If meals are `announced`, it has a gut and a second sensor, `carbs`."""
    (record,) = records([patient])
    problem = with_patient(record["parameters"]).replace(name=f"UVA/Padova, {patient.replace('#', ' ')}")
    return with_gut(problem, record) if announced else problem


def with_patient(row: Mapping[str, float]) -> sosctrl.Problem:
    """The built-in problem with a row of simglucose's table. Glucose and Ra keep their bounds, and the rest scale."""
    base = sosctrl.load_problem("uva-padova")
    if row["Fsnc"] != 1:
        raise ValueError("uva-padova takes the brain's uptake to be 1 mg/kg/min.")
    start = {
        x: row[f"x0_{column:2d}"] / (row["Vg"] if x in ("G", "Gs") else 1) for x, column in _COLUMNS.items()
    }

    def sizes(p: Mapping[str, float], x: Mapping[str, float]) -> dict[str, float]:
        return {**x, "G": 1, "Gs": 1, "X": p["Ib"], "Gt": p["k1"] * p["Vg"] / p["k2"]}

    new, old = sizes(row, start), sizes(base.constants, {x: ends[0] for x, ends in base.initial.items()})
    return base.replace(
        parameters={name: _short(row[name]) for name in base.parameters},
        initial={x: _short(value) for x, value in start.items()},
        bounds={x: [_short(end * new[x] / old[x], 4) for end in ends] for x, ends in base.bounds.items()},
    )


def with_gut(problem: sosctrl.Problem, record: Mapping[str, Any]) -> sosctrl.Problem:
    """Ra comes from a stomach and an intestine, which hold grams and are fed by the disturbance `meal`.

    simglucose's stomach empties at a rate that depends on the size of the last meal, which no state holds. So this
    gut is linear, and its two rates are fitted to simglucose's Ra on the days to tune on. The bound on
    `meal` is the rate that holds Ra at its own bound. Meals come far faster than that, but they end.
    """
    row, times = record["parameters"], PERIOD * np.arange(len(record["Ra"]))
    per_gram = 1000 * row["f"] / row["BW"]

    def misfit(rates: np.ndarray) -> np.ndarray:
        return (
            signal.lsim(([per_gram * rates.prod()], np.poly(-rates)), record["meal"], times)[1] - record["Ra"]
        )

    kempt, kabs = sorted(optimize.least_squares(misfit, [0.01, 0.05], bounds=(1e-3, 0.5), x_scale=0.01).x)
    rates, most = problem.texts()["dynamics"], problem.disturbances["Ra"].bounds[1] / per_gram
    gut = {"kempt": _short(kempt, 3), "kabs": _short(kabs, 3), "per_gram": _short(per_gram)}
    return problem.replace(
        dynamics={**rates, "Qsto": "meal - kempt*Qsto", "Qgut": "kempt*Qsto - kabs*Qgut"},
        definitions={"Ra": "per_gram*kabs*Qgut"},
        parameters={**problem.parameters, **gut},
        bounds={**problem.bounds, "Qsto": (0, _FULLEST), "Qgut": (0, _FULLEST)},
        initial={**problem.initial, "Qsto": 0, "Qgut": 0},
        disturbances={"meal": (0, _short(most, 3))},
        sensors={**problem.sensors, "carbs": {"reads": "meal", "period": PERIOD}},
        units={name: unit for name, unit in problem.units.items() if name != "Ra"}
        | {"Qsto": "g", "Qgut": "g", "meal": "g/min", "carbs": "g/min"},
    )


def _short(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")
