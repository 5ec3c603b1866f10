"""The nearest points across a classifier's boundary, put to the test of Bergman's model."""

import time
import warnings
from collections import Counter

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sosctrl
from benchmarks.measure import table
from benchmarks.subjects import BERGMAN

FEATURES = {"LBXGLU": "G", "LBXIN": "I"}
THRESHOLD = 126  # mg/dL, from which a fasting glucose counts as diabetic
SECONDS = (1.2, 10.0)  # for each point, and again if it is then neither reached nor proved unreachable


def run(path: str, count: int = 200) -> str:
    """On the NHANES file GLU_G. A point is nearest in the classifier's own standardised features."""
    people = sosctrl.read_table(path)[list(FEATURES)].replace("", np.nan).astype(float).dropna()
    model = make_pipeline(StandardScaler(), LogisticRegression()).fit(people, people["LBXGLU"] >= THRESHOLD)
    scaler, weights = model[0], model[1].coef_[0]
    above = (
        (people["LBXGLU"] >= THRESHOLD) & model.predict(people) & (people["LBXIN"] <= BERGMAN.bounds["I"][1])
    )
    subjects = people[above].sample(count, random_state=0)
    steps = np.outer(model.decision_function(subjects), weights) / (weights @ weights)
    nearest = scaler.inverse_transform(scaler.transform(subjects) - steps)

    began, target = time.process_time(), sosctrl.classifier_target(model, FEATURES, label=False)
    driven = sosctrl.counterfactuals(
        BERGMAN.replace(target=target), subjects, map={"G": "LBXGLU", "I": "LBXIN"}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sosctrl.SosctrlWarning)
        tested = [
            _test(start, point)
            for start, point in zip(subjects.to_numpy().tolist(), nearest.tolist(), strict=True)
        ]
    seconds = time.process_time() - began

    pairs = [(result, cost) for result, cost in zip(tested, driven["cost"]) if result and result.cost]
    found = 100 * (np.array([result.cost / cost for result, cost in pairs]) - 1)
    proved = 100 * (np.array([result.lower_bound / cost for result, cost in pairs]) - 1)
    statuses = Counter(result.status if result else "outside the bounds" for result in tested)
    rows = [
        *(
            (f"control-driven: {status}", number)
            for status, number in driven["status"].value_counts().items()
        ),
        *((f"nearest point: {status}", number) for status, number in statuses.most_common()),
        (
            "nearest point: ended by the time limit",
            sum(bool(result and result.timed_out) for result in tested),
        ),
        ("dearer by, as found: median, 90th percentile, most", _spread(found)),
        ("dearer by at least, from the checked bound", _spread(proved)),
        ("CPU time", f"{seconds:.0f} s"),
    ]
    return table([f"Of {count} subjects", ""], rows)


def _test(start: list[float], point: list[float]) -> sosctrl.Counterfactual | None:
    """The least effort that reaches exactly that glucose and insulin. None if the model has no such state."""
    if not all(BERGMAN.bounds[x][0] <= value <= BERGMAN.bounds[x][1] for x, value in zip("GI", point)):
        return None
    problem = BERGMAN.replace(target=[f"{x} == {value!r}" for x, value in zip("GI", point)])
    for seconds in SECONDS:
        result = sosctrl.counterfactual(problem, dict(zip("GI", start)), gap=0.02, time_limit=seconds)
        if result.status != "not_found":
            break
    return result


def _spread(shares: np.ndarray) -> str:
    return ", ".join(f"{share:.1f}%" for share in np.percentile(shares, [50, 90, 100]))
