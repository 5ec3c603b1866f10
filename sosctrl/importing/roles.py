"""Which of a model's quantities become states, inputs, definitions and parameters."""

from collections.abc import Collection, Container, Iterable, Mapping
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate

import sympy as sp

from sosctrl.errors import InvalidInput, option, quoted, suggestion
from sosctrl.importing.draft import Draft
from sosctrl.importing.formulas import ATOM, Formula, number, numeral, substituted
from sosctrl.importing.quantities import Quantity
from sosctrl.problem import statement
from sosctrl.problem.limits import MAX_NESTING, MAX_STATED_VARIABLES
from sosctrl.problem.syntax.parser import names_in

_SETTABLE = ("parameter", "species", "boundary species", "stoichiometry")
# Kinds that would pass for plain parameters.
_REMARKED = ("compartment", "species", "boundary species", "stoichiometry")
_LONGEST_FORMULA = 2_000  # of a value at the start, with all that it uses written out


def assign_roles(draft: Draft, quantities: dict[str, Quantity], values: Mapping[str, float]) -> None:
    """Fill the draft, which has its inputs and disturbances, but for the bounds of its states.

    `values` replace those that the model starts with.
    """
    signals = dict.fromkeys(draft.inputs, "input") | dict.fromkeys(draft.disturbances, "disturbance")
    for name in draft.inputs:
        _require_held(quantities, name, "be an input", _SETTABLE)
    for name in draft.disturbances:
        _require_held(quantities, name, "be a disturbance", _SETTABLE)
        if name in draft.inputs:
            raise InvalidInput(f"{name} cannot be both an input and a disturbance. Choose one.")
    for name, value in values.items():
        _require_held(quantities, name, "be set", (*_SETTABLE, "compartment"))
        quantities[name].start = number(value)
    if not any(quantity.rate for quantity in quantities.values()):
        # A problem needs a state, so species that stay as they are must serve.
        for name, quantity in quantities.items():
            if quantity.kind == "species" and not quantity.rule and name not in signals:
                quantity.rate = number(0)
    count = sum(quantity.rate is not None for quantity in quantities.values())
    if count + len(signals) > MAX_STATED_VARIABLES:
        raise InvalidInput(f"It has {count:,} states, above the limit of {MAX_STATED_VARIABLES:,}.")
    roles = _Roles(draft, quantities, signals)
    for name, quantity in quantities.items():
        roles.place(name, quantity)
    if not draft.rates:
        raise InvalidInput("Nothing in the model changes by a reaction or a rate rule, so it has no states.")
    acting = roles.reached(name for text in draft.rates.values() for name in names_in(text))
    draft.cautions += [
        f"The {role} {name} has no effect on any state."
        for name, role in signals.items()
        if name not in acting
    ]
    for name in dict.fromkeys([*signals, *values]):
        if hidden := quantities[name].hidden:
            draft.cautions.append(
                f"{name} has no effect on the reaction {_some(hidden)}, where a local parameter hides it. "
                f"That one is called {_some(hidden.values())}."
            )
        elif name in values and name not in roles.mentioned:
            draft.cautions.append(f"Setting {name} has no effect, since nothing in the model uses it.")


def _some(names: Collection[str]) -> str:
    return ", ".join(list(names)[:5]) + (", ..." if len(names) > 5 else "")


def _require_held(
    quantities: Mapping[str, Quantity], name: str, purpose: str, kinds: tuple[str, ...]
) -> None:
    held = [
        key
        for key, quantity in quantities.items()
        if quantity.kind in kinds and not (quantity.rule or quantity.rate)
    ]
    if name not in quantities:
        local = [key for key in held if key.endswith(f"_{name}")]
        hint = f"Did you mean {' or '.join(map(repr, local[:5]))}?" if local else suggestion(name, held)
        raise InvalidInput(f"The model has no parameter or boundary species {quoted(name)}. {hint}")
    if name not in held:
        kind = quantities[name].kind
        cause = "a rule sets it" if kind in kinds else f"it is a {kind}"
        if kind == "species" and not quantities[name].rule:
            cause = "it is a species that changes"
        raise InvalidInput(
            f"{name} cannot {purpose}: {cause}. Choose a parameter or a boundary species that has no rule. "
            + suggestion("", held)
        )


class _Roles:
    def __init__(self, draft: Draft, quantities: dict[str, Quantity], signals: Mapping[str, str]) -> None:
        self.draft = draft
        self.quantities = quantities
        self.signals = signals  # each is an "input" or a "disturbance"
        self.uses = {name: self._names(quantity.at_start) for name, quantity in quantities.items()}
        try:
            self.order = list(TopologicalSorter(self.uses).static_order())
        except CycleError as error:
            circle = " uses ".join(error.args[1][::-1])[:200]
            raise InvalidInput(
                f"The model's rules and initial assignments go in a circle: {circle}."
            ) from None
        self.positions = {name: position for position, name in enumerate(self.order)}
        self.starts: dict[str, sp.Expr] = {"t": sp.S.Zero}
        self.mentioned: set[str] = set()
        for quantity in quantities.values():
            for formula in (quantity.start, quantity.rule, quantity.rate):
                self.mentioned.update(self._names(formula))
        self.changing = {"t"}  # in the model as it stands
        self.defined: set[str] = set()  # what keeps its formula, since that holds at all times
        # Each value at time 0 in the parameters alone, or None where that would be too long.
        self.in_parameters: dict[str, str | None] = {"t": "0"}
        for name in self.order:
            if name != "t":
                self._classify(name, quantities[name])

    def _classify(self, name: str, quantity: Quantity) -> None:
        """All that it uses must have been classified."""
        follows = not self.changing.isdisjoint(self.uses[name])
        if quantity.rate or (quantity.rule and follows):
            self.changing.add(name)
        if quantity.rule or self._is_derived(name, quantity, follows):
            self.defined.add(name)

    def _names(self, formula: Formula | None) -> list[str]:
        if formula is None:
            return []
        return [name for name in names_in(formula.text) if name in self.quantities or name == "t"]

    def _is_derived(self, name: str, quantity: Quantity, follows: bool) -> bool:
        """A constant that is computed from other constants keeps its formula, so that it follows them when set."""
        if quantity.rate or follows or name in self.signals:
            return False
        # A species given by its amount is the user's to set, like one given by its concentration.
        sources = [self.quantities[used].kind for used in self.uses[name]]
        return bool(sources) and not (quantity.kind.endswith("species") and sources == ["compartment"])

    def reached(self, names: Iterable[str]) -> set[str]:
        """The names, and all that their definitions use."""
        found = set(names)
        for name in reversed(self.order):
            if name in found and name in self.defined:
                found.update(self.uses[name])
        return found

    def place(self, name: str, quantity: Quantity) -> None:
        """Enter one quantity in its section of the draft."""
        draft = self.draft
        formula = quantity.at_start
        remarks = [quantity.label]
        if quantity.kind == "compartment":
            self._require_constant(name, quantity)
        if name in self.signals:
            if formula:
                remarks.append(f"{numeral(self._start(name))} in the model")
                self._keep_usual(name)
        elif quantity.rate:
            draft.rates[name] = quantity.rate.text
            draft.initial[name] = self._start(name)
            if quantity.kind.endswith("species"):
                draft.amounts.add(name)
        elif name in self.defined and formula:
            draft.definitions[name] = formula.text
            if not quantity.rule:
                remarks.append("from its initial assignment")
        elif formula or name in self.mentioned:
            draft.parameters[name] = self._start(name)
        if formula and self.uses[name] and name not in self.defined and name not in self.signals:
            remarks.append(self._follow_parameters(name, formula))
        if quantity.hidden:
            remarks.append(f"hidden by the local {_some(quantity.hidden.values())}")
        if quantity.kind in _REMARKED and not quantity.rate and name != quantity.kind:
            remarks.insert(0, quantity.kind)
        draft.units[name] = quantity.unit
        draft.remarks[name] = "; ".join(filter(None, remarks))

    def _keep_usual(self, name: str) -> None:
        value = self._start(name)
        low, high = self.draft.disturbances.get(name, (value, value))
        if low <= value <= high:
            self.draft.usual[name] = value
        else:
            self.draft.cautions.append(
                f"{name} is {value:g} in the model, which is outside its bounds [{low:g}, {high:g}]. "
                f"Its nominal value is now {min(max(0.0, low), high):g}."
            )

    def _follow_parameters(self, name: str, formula: Formula) -> str:
        """Keep a start as a formula in the parameters, so that it follows them when set. Returns a remark."""
        for key in self._needed(name, self.in_parameters):
            self.in_parameters[key] = self._in_parameters(key)
        text = self._written_out(name)
        if text is None:
            self.draft.cautions.append(
                f"The start of {name} is computed once. To set a parameter that it uses, import again."
            )
        elif any(used in self.quantities for used in names_in(text)):
            self.draft.formulas[name] = text
        return "" if self.draft.formulas.get(name) == formula.text else f"{formula.text} at the start"

    def _in_parameters(self, name: str) -> str | None:
        quantity = self.quantities[name]
        if name in self.signals or (quantity.rate and not self.uses[name]):
            return number(self._start(name)).within(ATOM)
        if not quantity.rate and name not in self.defined:
            return name
        text = self._written_out(name)
        return text and f"({text})"

    def _written_out(self, name: str) -> str | None:
        """All that it uses must have been written out."""
        parts = {used: text for used in self.uses[name] if (text := self.in_parameters[used])}
        if len(parts) < len(self.uses[name]):
            return None
        original = self._starting_formula(name).text
        text = substituted(original, parts)
        too_deep = max(accumulate((sign == "(") - (sign == ")") for sign in text)) > MAX_NESTING // 4
        return None if text != original and (len(text) > _LONGEST_FORMULA or too_deep) else text

    def _require_constant(self, name: str, compartment: Quantity) -> None:
        reached = self.reached([name]) if name in self.defined else ()
        driven = [used for used in self.signals if used in reached]
        if name in self.changing or driven:
            cause = f"with the {self.signals[driven[0]]} {driven[0]}" if driven else "by a rule"
            raise InvalidInput(
                f"The compartment {name} changes its size {cause}. Changing compartments are not supported: "
                "write the model in amounts, with the size as a parameter."
            )

    def _start(self, name: str) -> float:
        """The value at time 0. Only what is needed is computed: an unused rule may be 0/0 then."""
        for key in self._needed(name, self.starts):
            value = statement.constant(
                self._starting_formula(key).text, f"The initial value of {key}", self.starts
            )
            self.starts[key] = sp.Rational(Fraction(repr(value)))
        return float(self.starts[name])

    def _needed(self, name: str, known: Container[str]) -> list[str]:
        """The name and all that its start uses, less those that are known, each after what it uses."""
        needed: set[str] = set()
        pending = [name]
        while pending:
            key = pending.pop()
            if key not in needed and key not in known:
                needed.add(key)
                pending += self.uses[key]
        return sorted(needed, key=self.positions.__getitem__)

    def _starting_formula(self, name: str) -> Formula:
        quantity = self.quantities[name]
        if quantity.at_start is not None:
            return quantity.at_start
        if quantity.kind == "compartment":
            self.draft.cautions.append(f"The model gives the compartment {name} no size, so 1 is assumed.")
            return number(1)
        setting = option(f"--set {name}=VALUE", f"parameters={{{name!r}: VALUE}}")
        remedy = "Give it one in the model" + ("" if quantity.rate else f", or with {setting}")
        raise InvalidInput(f"The {quantity.kind} {name} has no finite value to start with. {remedy}.")
