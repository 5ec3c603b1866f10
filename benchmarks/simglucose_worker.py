"""Runs in simglucose, which is all that it needs. It reads a list of jobs as JSON, and writes a line for each."""

import json
import sys
import time
from datetime import datetime
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from simglucose.actuator.pump import InsulinPump
from simglucose.controller.basal_bolus_ctrller import BBController
from simglucose.controller.base import Action
from simglucose.patient.t1dpatient import PATIENT_PARA_FILE, T1DPatient
from simglucose.sensor.cgm import CGMSensor
from simglucose.simulation.env import T1DSimEnv
from simglucose.simulation.scenario_gen import RandomScenario

PATIENTS = pd.read_csv(PATIENT_PARA_FILE).set_index("Name", drop=False)
SAMPLES_A_DAY = 288


def environment(patient: str, seed: int) -> tuple[T1DSimEnv, float]:
    """The patient from midnight, with random meals and a five-minute sensor; and the basal rate in U/min."""
    row = PATIENTS.loc[patient]
    # The equations read their parameters as attributes, which is many times slower from a Series.
    parameters = SimpleNamespace(**row.to_dict(), iloc=row.iloc)
    sensor, meals = CGMSensor.withName("GuardianRT", seed=seed), RandomScenario(datetime(2024, 1, 1), seed)
    simulator = T1DSimEnv(T1DPatient(parameters), sensor, InsulinPump.withName("Insulet"), meals)
    return simulator, row.u2ss * row.BW / 6000


def record(patient: str, seed: int, days: int) -> dict[str, Any]:
    """The parameters, and at each sample the announced meal, the glucose from the gut and the sensor's error."""
    (simulator, basal), row = environment(patient, seed), PATIENTS.loc[patient]
    steps = [simulator.reset()]
    gut, errors = [0.0], [0.0]
    noise = CGMSensor.withName("GuardianRT", seed=seed)
    level = SimpleNamespace(t=0, observation=SimpleNamespace(Gsub=300.0))  # far from the sensor's limits
    for _ in range(days * SAMPLES_A_DAY):
        steps.append(simulator.step(Action(basal, 0)))
        gut.append(row.f * row.kabs * simulator.patient.state[2] / row.BW)
        errors.append(noise.measure(level) - level.observation.Gsub)
    parameters = row.drop("Name").astype(float).to_dict()
    return {
        "parameters": parameters,
        "meal": [step.info["meal"] for step in steps],
        "Ra": gut,
        "error": errors,
    }


def trial(patient: str, seed: int, days: int, code: str | None, announced: bool) -> dict[str, Any]:
    """Glucose at each sample, under an exported law in basal rates or else under basal-bolus."""
    (simulator, basal), began = environment(patient, seed), time.process_time()
    exported: dict[str, Any] = {}
    exec(code or "", exported)
    controller = exported["Law"]() if code else BBController()
    step, glucose, plasma = simulator.reset(), [], []
    for _ in range(days * SAMPLES_A_DAY):
        if code:
            readings = [step.observation.CGM, *[step.info["meal"]] * announced]
            action = Action(basal * controller.step(*readings), 0)
        else:
            action = controller.policy(step.observation, step.reward, step.done, **step.info)
        step = simulator.step(action)
        glucose.append(step.info["bg"])
        plasma.append(simulator.patient.state[3] / PATIENTS.Vg[patient])
    if not np.isfinite(glucose).all():
        raise ArithmeticError(f"The run of {patient} is not finite.")
    return {"glucose": glucose, "plasma": plasma, "seconds": time.process_time() - began}


if __name__ == "__main__":
    for job in json.load(sys.stdin):
        print(json.dumps((trial if "code" in job else record)(**job)), flush=True)
