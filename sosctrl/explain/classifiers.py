"""The region where a fitted scikit-learn classifier gives a label, as the text of a target."""

import itertools
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.syntax.parser import names_in, parse_expression
from sosctrl.problem.values import number

Value = float | str  # a number, or the text of an expression in brackets

# Each is a function in the target, and each of those is a further variable of its relaxation.
_MAX_SUPPORT_VECTORS = 50
_MAX_LEAVES = 32
_MAX_TERMS = 2_000  # of a polynomial kernel, once it is multiplied out
_PLATT_ERROR = 0.005  # libsvm finds a probability by an iteration that stops within this of Platt's formula
_MODELS = "a linear model, an SVC with a linear, polynomial or RBF kernel, or a DecisionTreeClassifier"


def classifier_target(
    model: Any, features: Any, *, label: Any, probability: float | None = None
) -> list[str]:
    """Relations that hold where a fitted scikit-learn classifier predicts `label`, to use as a problem's `target`.

    `features` gives each feature of the model an expression in the states, or a number if it is fixed for the
    subject. It is a mapping by name, or a list. With `probability`, the model must be at least that sure. The model
    is linear, a support vector machine or a small decision tree, perhaps behind scalers and polynomial features.
    """
    *transformers, classifier = _steps(model)
    family = _family(classifier)
    if not hasattr(classifier, "classes_"):
        raise InvalidInput(f"The {_kind(classifier)} is not fitted. Call fit first.")
    if getattr(classifier, "n_outputs_", 1) > 1:
        raise InvalidInput(f"The {_kind(classifier)} has several outputs. Fit it to one.")
    classes = classifier.classes_.tolist()
    if np.ndim(label) or label not in classes:
        raise InvalidInput(f"The model has no label {quoted(label)}. Its labels are {quoted(classes, 200)}.")
    if probability is not None and not 0.5 <= number(probability, "probability") < 1:
        raise InvalidInput(
            f"probability = {probability:g} is outside [0.5, 1), in which the label is predicted."
        )
    values = _features([*transformers, classifier][0], features)
    for transformer in transformers:
        values = _transformed(transformer, values)
    faces = family(classifier, values, classes.index(label), probability)
    if any(not isinstance(face, str) and face < 0 for face in faces):
        raise InvalidInput(
            f"No values of the features that can change give the label {quoted(label)}, as sure as asked."
        )
    return [f"{face} >= 0" for face in faces if isinstance(face, str)]


def _kind(model: Any) -> str:
    """Its class's name. That of a class from elsewhere has its module, since it may predict in any way."""
    kind = type(model)
    return kind.__name__ if kind.__module__.startswith("sklearn.") else f"{kind.__module__}.{kind.__name__}"


def _steps(model: Any) -> list[Any]:
    if _kind(model) != "Pipeline":
        return [model]
    return [inner for _, step in model.steps if step not in (None, "passthrough") for inner in _steps(step)]


def _family(classifier: Any) -> Any:
    """The function that gives its faces: the values that are all >= 0 where it predicts a class."""
    kind = _kind(classifier)
    if kind == "DecisionTreeClassifier":
        return _tree_faces
    if kind in ("SVC", "NuSVC"):
        return _kernel_faces
    if "." not in kind and any(base.__name__ == "LinearClassifierMixin" for base in type(classifier).__mro__):
        return _linear_faces
    raise InvalidInput(
        f"A {kind.removeprefix('builtins.')} cannot be a target. Pass {_MODELS}, fitted; no file is read."
    )


def _features(first: Any, features: Any) -> list[Value]:
    """In the order in which the first step takes them."""
    if isinstance(features, list | tuple):
        given = dict(enumerate(features))
    elif not isinstance(features, Mapping):
        raise InvalidInput(
            f"features is a mapping from each feature to an expression, not {quoted(features)}."
        )
    else:
        given = dict(features)
        if hasattr(first, "feature_names_in_"):
            names = first.feature_names_in_.tolist()
            statement.require_known(map(str, given), names, "feature")
            if missing := [name for name in names if name not in given]:
                raise InvalidInput(
                    f"The feature {quoted(missing[0])} needs an expression in the states, or a number."
                )
            given = {name: given[name] for name in names}
    if len(given) != first.n_features_in_:
        raise InvalidInput(
            f"The model takes {first.n_features_in_} features, and features gives {len(given)}."
        )
    return [_value(value, f"The feature {quoted(name)}") for name, value in given.items()]


def _value(given: Any, where: str) -> Value:
    if isinstance(given, Real | np.bool_):
        return number(float(given), where)
    text = statement.expression_text(given, (), where)
    parse_expression(text, {name: sp.Symbol(name) for name in names_in(text)}, where)  # so that it is whole
    return f"({text})"


def _transformed(step: Any, values: list[Value]) -> list[Value]:
    kind, shifts = _kind(step), 0.0
    if kind == "PolynomialFeatures":
        return [_product(values, powers) for powers in step.powers_]
    if kind == "MinMaxScaler" and not step.clip:
        return [_sum([scale], [value], shift) for value, scale, shift in zip(values, step.scale_, step.min_)]
    if kind == "StandardScaler":
        shifts = step.mean_ if step.with_mean else 0.0
    elif kind == "RobustScaler":
        shifts = step.center_ if step.with_centering else 0.0
    elif kind != "MaxAbsScaler" or getattr(step, "clip", False):
        raise InvalidInput(
            f"A {kind} cannot come before the classifier. Use PolynomialFeatures, or a StandardScaler, "
            "MinMaxScaler, MaxAbsScaler or RobustScaler that does not clip."
        )
    scales = np.ones(len(values)) if step.scale_ is None else step.scale_
    shifted = (_sum([1], [value], -shift) for value, shift in zip(values, shifts + 0 * scales))
    return [_sum([1 / float(scale)], [value]) for value, scale in zip(shifted, scales)]


def _linear_faces(model: Any, values: list[Value], wanted: int, probability: float | None) -> list[Value]:
    weights = np.atleast_2d(_dense(model.coef_))
    scores = np.column_stack([weights, model.intercept_ + np.zeros(len(weights))])
    is_binary = len(scores) == 1
    if is_binary:
        scores = np.vstack([0 * scores, scores])
    leads = [_sum(lead[:-1], values, lead[-1]) for lead in scores[wanted] - np.delete(scores, wanted, axis=0)]
    if probability is None:
        return leads
    kind = _kind(model)
    is_logistic = kind.startswith(("LogisticRegression", "LinearDiscriminant"))
    one_against_rest = (
        getattr(model, "solver", "") == "liblinear" or getattr(model, "multi_class", "") == "ovr"
    )
    if is_binary and (is_logistic or getattr(model, "loss", "") == "log_loss"):
        return [_sum([1], leads, -_log_odds(probability))]
    if not is_logistic or one_against_rest:
        raise InvalidInput(f"This {kind} gives no logistic probabilities. Leave probability out.")
    odds = [_exp(_sum([-1], [lead])) for lead in leads]
    return [_sum([-1] * len(odds), odds, 1 / probability - 1)]


def _kernel_faces(model: Any, values: list[Value], wanted: int, probability: float | None) -> list[Value]:
    if len(model.classes_) > 2:
        raise InvalidInput(f"An {_kind(model)} of more than two classes takes a vote. Fit it to two.")
    weights, vectors, gamma = _dense(model.dual_coef_)[0], _dense(model.support_vectors_), model._gamma
    if model.kernel == "linear":
        weights, terms = weights @ vectors, values
    elif model.kernel == "poly":
        weights, terms = _multiplied_out(weights, gamma * vectors, model.coef0, model.degree, values)
    elif model.kernel != "rbf":
        raise InvalidInput(f"The kernel {quoted(model.kernel)} cannot be a target. Pass {_MODELS}.")
    elif len(vectors) > _MAX_SUPPORT_VECTORS:
        raise InvalidInput(
            f"The RBF kernel has {len(vectors):,} support vectors, above the limit of {_MAX_SUPPORT_VECTORS}. "
            "Raise C, fit it to fewer points, or use a polynomial kernel."
        )
    else:
        squares = (
            [_product([_sum([1], [x], -s)], [2]) for x, s in zip(values, vector)] for vector in vectors
        )
        terms = [_exp(_sum([-gamma] * len(values), parts)) for parts in squares]
    sign = 1 if wanted else -1
    least = 0.0 if probability is None else max(_platt_margin(model, sign, probability), 0.0)
    return [_sum(sign * weights, terms, sign * model.intercept_[0] - least)]


def _multiplied_out(
    weights: np.ndarray, vectors: np.ndarray, constant: float, degree: int, values: list[Value]
) -> tuple[np.ndarray, list[Value]]:
    """Σ weight · (vector · x + constant)^degree, as the weights of monomials, however many vectors there are."""
    if math.comb(len(values) + degree, degree) > _MAX_TERMS:
        raise InvalidInput(f"The polynomial kernel has over {_MAX_TERMS:,} terms. Lower its degree.")
    factors = np.column_stack([vectors, np.full(len(vectors), constant)])
    choices = itertools.combinations_with_replacement(range(factors.shape[1]), degree)
    powers = [np.bincount(choice, minlength=factors.shape[1]) for choice in choices]
    ways = [math.factorial(degree) // math.prod(map(math.factorial, row)) for row in powers]
    sums = [weights @ (factors**row).prod(axis=1) for row in powers]
    return np.multiply(ways, sums), [_product(values, row) for row in powers]


def _platt_margin(model: Any, sign: int, probability: float) -> float:
    """The score towards a class at which Platt scaling gives it that probability."""
    if not hasattr(model, "predict_proba") or not (model._probA < 0).all():
        raise InvalidInput(
            f"This {_kind(model)} gives no probabilities that rise with its score. Leave probability out."
        )
    sure = min(probability + _PLATT_ERROR, (1 + probability) / 2)
    return float((_log_odds(sure) - sign * model._probB[0]) / -model._probA[0])


def _tree_faces(model: Any, values: list[Value], wanted: int, probability: float | None) -> list[Value]:
    tree = model.tree_
    if tree.n_leaves > _MAX_LEAVES:
        raise InvalidInput(
            f"The tree has {tree.n_leaves:,} leaves, above the limit of {_MAX_LEAVES}. Lower its max_depth."
        )

    def faces(node: int) -> list[Value] | None:
        """Those of the subtree's leaves that give the label: none if all do, and None if none does."""
        if tree.children_left[node] < 0:
            counts = tree.value[node, 0]
            return (
                []
                if counts.argmax() == wanted and counts[wanted] >= (probability or 0) * counts.sum()
                else None
            )
        value, threshold = values[tree.feature[node]], float(tree.threshold[node])
        left, right = faces(tree.children_left[node]), faces(tree.children_right[node])
        if not isinstance(value, str):
            return left if float(np.float32(value)) <= threshold else right
        if left == right:
            return left
        rounding = float(np.spacing(np.float32(abs(threshold))))  # a tree reads single precision
        below, above = _sum([-1], [value], threshold - rounding), _sum([1], [value], -threshold - rounding)
        if left is None or right is None:
            return [below, *left] if left is not None else [above, *(right or ())]
        # Beside a side that is wholly in the target, the other's faces may cross the split.
        sides = (
            left if left and not right else [below, *left],
            right if right and not left else [above, *right],
        )
        return [_extreme("max", [_extreme("min", side) for side in sides])]

    found = faces(0)
    return [-1.0] if found is None else found


def _dense(matrix: Any) -> np.ndarray:
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)


def _log_odds(probability: float) -> float:
    return math.log(probability / (1 - probability))


def _sum(weights: Iterable[Any], values: Iterable[Value], constant: Any = 0.0) -> Value:
    terms, constant = [], float(constant)
    for weight, value in zip(map(float, weights), values):
        if not isinstance(value, str):
            constant += weight * value
        elif weight:
            terms.append(value if weight == 1 else f"{weight!r}*{value}")
    if not terms:
        return constant
    return f"({' + '.join([*terms, repr(constant)] if constant else terms)})"


def _product(values: Iterable[Value], powers: Iterable[Any]) -> Value:
    pairs = [(value, int(power)) for value, power in zip(values, powers) if power]
    fixed = math.prod(value**power for value, power in pairs if not isinstance(value, str))
    factors = [
        value if power == 1 else f"{value}^{power}" for value, power in pairs if isinstance(value, str)
    ]
    return _sum([fixed], ["*".join(factors) or 1.0])


def _exp(value: Value) -> Value:
    return f"exp{value}" if isinstance(value, str) else math.exp(min(value, 700.0))  # floats end near e^709


def _extreme(name: str, values: list[Value]) -> Value:
    return values[0] if len(values) == 1 else f"{name}({', '.join(map(str, values))})"
