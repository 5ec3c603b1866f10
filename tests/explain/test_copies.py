import copy
import pickle

import pandas as pd
import pytest
from oracles import scalar

import sosctrl

PLAIN = scalar()
CURVED = scalar(dynamics={"x": "u - sin(x)/10"})
UNCERTAIN = scalar(dynamics={"x": "p*u"}, parameters={"p": {"value": 1.2, "bounds": (1, 1.3)}})
RESULTS = {
    "solution": lambda: sosctrl.solve(CURVED, degree=2),
    "moments": lambda: sosctrl.solve(PLAIN, degree=2).moments,
    "certificate": lambda: sosctrl.solve(CURVED, degree=2).certificate,
    "sweep": lambda: sosctrl.sweep(PLAIN, degrees=[1, 2]),
    "counterfactual": lambda: sosctrl.counterfactual(CURVED, max_degree=2),
    "average": lambda: sosctrl.counterfactual(UNCERTAIN, uncertainty="average", gap=0.5, max_degree=2),
    "law": lambda: sosctrl.synthesize(PLAIN, region={"x": (0, 0.5)}, degree=2, gradient=True, samples=5),
    "trajectory": lambda: sosctrl.FeedbackLaw(CURVED, 2).simulate(),
    "simulation": lambda: sosctrl.simulate(CURVED),
    "summary": lambda: sosctrl.summarise_cohort(
        PLAIN, sosctrl.counterfactuals(PLAIN, pd.DataFrame({"x": [0, 1]}))
    ),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_is_copied_before_and_after_it_is_shown(kind):
    def copies():
        return [pickle.loads(pickle.dumps(result)), copy.deepcopy(result)]

    def shown(each):
        return repr(each), getattr(each, "_repr_html_", str)()

    result = RESULTS[kind]()
    early, text = copies(), shown(result)
    assert [shown(each) for each in (*early, *copies())] == [text] * 4
    assert kind != "law" or ("arrivals" in text[1] and "$$" in text[1])
