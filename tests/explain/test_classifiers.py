import numpy as np
import pandas as pd
import pytest
from oracles import scalar
from sklearn import preprocessing
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier

import sosctrl

pytestmark = pytest.mark.filterwarnings("ignore::sosctrl.SosctrlWarning", "ignore::FutureWarning")
FEATURES = {"age": 50, "level": "100 + 20*x", "ratio": "y"}
PLANE = sosctrl.Problem(
    {"x": "a", "y": "b"}, dict.fromkeys("xy", (-2, 2)), dict.fromkeys("ab", (-6, 6)), horizon=1
)
FUNCTIONS = {"exp": np.exp, "min": lambda *v: np.min(v, axis=0), "max": lambda *v: np.max(v, axis=0)}


def table(x, y, age=50):
    return pd.DataFrame({"level": 100 + 20 * np.atleast_1d(x), "ratio": y, "age": age})


def fitted(model, count=200, classes=2):
    random = np.random.default_rng(0)
    (x, y), age = random.uniform(-2, 2, (2, count)), random.uniform(20, 80, count)
    score = x + 0.4 * y**2 + 0.5 * y + (age - 50) / 40 + random.normal(0, 0.2, count)
    return model.fit(
        table(x, y, age), np.array(["well", "ill", "worse"])[np.digitize(score, [0, 1.5][: classes - 1])]
    )


def scaled(*steps):
    return make_pipeline(preprocessing.StandardScaler(), *steps)


def squares():
    return preprocessing.PolynomialFeatures(2)


MODELS = {
    "linear": lambda: fitted(LinearDiscriminantAnalysis()),
    "ridge": lambda: fitted(make_pipeline(preprocessing.MaxAbsScaler(), RidgeClassifier())),
    "logistic": lambda: fitted(scaled(squares(), preprocessing.RobustScaler(), LogisticRegression())),
    "three classes": lambda: fitted(scaled(LogisticRegression(C=30)), classes=3),
    "linear svm": lambda: fitted(make_pipeline(preprocessing.MinMaxScaler(), squares(), LinearSVC())),
    "linear kernel": lambda: fitted(scaled(SVC(kernel="linear"))),
    "polynomial kernel": lambda: fitted(
        scaled(SVC(kernel="poly", coef0=1, probability=True, random_state=0))
    ),
    "rbf": lambda: fitted(scaled(SVC(C=100, gamma=0.2)), 24),
    "tree": lambda: fitted(DecisionTreeClassifier(max_depth=4, random_state=0)),
    "tree in a pipeline": lambda: fitted(
        scaled(squares(), DecisionTreeClassifier(max_depth=3, random_state=0))
    ),
}


def inside(target, x, y):
    return np.all([eval(text.replace("^", "**"), FUNCTIONS | {"x": x, "y": y}) for text in target], axis=0)


@pytest.mark.parametrize("name", MODELS)
def test_the_target_is_where_the_model_predicts_the_label(name):
    model, (x, y) = MODELS[name](), np.random.default_rng(1).uniform(-2, 2, (2, 10_000))
    for label in model.classes_:
        target = sosctrl.classifier_target(model, FEATURES, label=label)
        assert (inside(target, x, y) == (model.predict(table(x, y)) == label)).all()


@pytest.mark.parametrize("name", ["linear", "logistic", "three classes", "polynomial kernel", "tree"])
def test_a_probability_asks_for_a_margin(name):
    model, (x, y) = MODELS[name](), np.random.default_rng(1).uniform(-2, 2, (2, 10_000))
    for label, chance in zip(model.classes_, model.predict_proba(table(x, y)).T):
        met = inside(sosctrl.classifier_target(model, FEATURES, label=label, probability=0.8), x, y)
        assert chance[met].min() >= 0.8 and chance[~met].max() < 0.81


@pytest.mark.parametrize("name", MODELS)
def test_the_model_gives_the_counterfactual_its_label(name):
    model, (x, y) = MODELS[name](), np.mgrid[-2:2:400j, -2:2:400j].reshape(2, -1)
    problem = PLANE.replace(target=sosctrl.classifier_target(model, FEATURES, label="well"))
    result = sosctrl.counterfactual(problem, {"x": 1, "y": 0.5}, max_degree=2)
    nearest = ((x - 1) ** 2 + (y - 0.5) ** 2)[model.predict(table(x, y)) == "well"].min()
    assert model.predict(table(*result.counterfactual.values())) == ["well"]
    assert result.lower_bound <= nearest and result.cost == pytest.approx(nearest, rel=0.02)


@pytest.mark.parametrize(
    ("model", "changes", "cause"),
    [
        (lambda: fitted(RandomForestClassifier(2)), {}, "RandomForestClassifier cannot"),
        (lambda: fitted(make_pipeline(preprocessing.Normalizer(), LinearSVC())), {}, "Normalizer cannot"),
        (lambda: fitted(SVC(kernel="sigmoid")), {}, "kernel 'sigmoid'"),
        (lambda: fitted(SVC(), classes=3), {}, "more than two"),
        (lambda: fitted(SVC()), {}, "support vectors"),
        (lambda: "model.pkl", {}, "no file is read"),
        (LogisticRegression, {}, "not fitted"),
        (MODELS["ridge"], {"probability": 0.8}, "no logistic probabilities"),
        (MODELS["rbf"], {"probability": 0.8}, "no probabilities"),
        (MODELS["linear"], {"probability": 80}, "outside"),
        (MODELS["linear"], {"label": 0}, "no label 0"),
        (MODELS["linear"], {"features": {"level": "x", "ratio": "y"}}, "'age' needs"),
        (MODELS["linear"], {"features": FEATURES | {"ratio": "y) + (x"}}, "The feature 'ratio'"),
        (MODELS["linear"], {"features": [200, 2, 50]}, "No values"),
    ],
)
def test_what_cannot_be_a_target_is_refused_by_name(model, changes, cause):
    with pytest.raises(sosctrl.InvalidInput, match=cause):
        sosctrl.classifier_target(model(), **{"features": FEATURES, "label": "well"} | changes)


def test_a_given_point_is_priced_or_proved_out_of_reach():
    assert sosctrl.counterfactual(scalar(target="x == 0.5")).cost == pytest.approx(0.25, rel=1e-3)
    assert sosctrl.counterfactual(scalar(target="x == 1.5", inputs={"u": (-1, 1)})).status == "unreachable"
