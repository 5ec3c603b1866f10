"""The named quantities of an SBML model, and the formulas that the model gives for each."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from sosctrl.errors import InvalidInput, quoted
from sosctrl.importing.formulas import Formula, Translator, negated, number, product, quotient, total
from sosctrl.importing.units import Units

_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


@dataclass
class Quantity:
    """A compartment, species, parameter, stoichiometry or reaction.

    It has a `rule` that holds at all times, or else a `start` and, if it changes, a `rate`.
    """

    kind: str
    label: str = ""
    unit: str = ""
    start: Formula | None = None
    rule: Formula | None = None
    rate: Formula | None = None
    hidden: dict[str, str] = field(default_factory=dict)  # by reaction, the local parameter with the same id

    @property
    def at_start(self) -> Formula | None:
        """What gives its value at time 0, if anything does."""
        return self.start if self.rule is None else self.rule


def quantities_of(model: Any) -> dict[str, Quantity]:
    """By name: the id itself, unless that is `t` or a local parameter's id is used twice."""
    return _QuantityReader(model).quantities


class _QuantityReader:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.units = Units(model)
        self.quantities: dict[str, Quantity] = {}
        self.reactions = list(model.getListOfReactions())
        references = [reference for reaction in self.reactions for reference, _ in _participants(reaction)]
        # Before Level 3 a stoichiometry is no quantity, even if it has an id.
        named = [reference for reference in references if reference.isSetId() and model.getLevel() > 2]
        elements = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
        ids = [element.getId() for element in (*elements, *named, *self.reactions)]
        functions = [function.getId() for function in model.getListOfFunctionDefinitions()]
        _require_distinct_and_valid(ids)
        _require_distinct_and_valid(functions)
        self.taken = {*ids, "t"}
        self.names = {key: self._fresh(key) if key == "t" else key for key in ids}
        self.translator = Translator(model, self.names)

        for compartment in model.getListOfCompartments():
            size = compartment.getSize() if compartment.isSetSize() else math.nan
            self._add(compartment, "compartment", size).unit = self.units.of_compartment(compartment)
        for species in model.getListOfSpecies():
            self._add_species(species)
        for parameter in model.getListOfParameters():
            self._add(parameter, "parameter", _value_of(parameter)).unit = self.units.of_parameter(parameter)
        for reference in named:
            self._add(reference, "stoichiometry", reference.getStoichiometry())
        self._add_rules()
        self._add_reactions()

    def _fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _of(self, key: str, user: str = "") -> Quantity:
        if self.names.get(key) not in self.quantities:
            raise InvalidInput(f"{user} refers to {quoted(key)}, which the model does not define.")
        return self.quantities[self.names[key]]

    def _add(self, element: Any, kind: str, value: float = math.nan) -> Quantity:
        key = element.getId()
        name = self.names[key]
        label = element.getName() if element.getName() != key else ""
        if name != key:
            label = f"{label} (its id, {key}, is taken by time)".strip()
        self.quantities[name] = Quantity(kind, label, start=_finite(value))
        return self.quantities[name]

    def _volume(self, species: Any) -> Formula | None:
        """What its amount is divided by to give the species' value; None if that is the amount itself."""
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            raise InvalidInput(
                f"The species {species.getId()} is in {quoted(species.getCompartment())}, which is no compartment."
            )
        if species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0:
            return None
        return Formula(self.names[compartment.getId()])

    def _add_species(self, species: Any) -> None:
        volume = self._volume(species)
        home = species.getCompartment()
        held = species.getBoundaryCondition() or species.getConstant()
        by_amount = species.isSetInitialAmount()
        if by_amount and species.isSetInitialConcentration():
            raise InvalidInput(
                f"The species {species.getId()} has both an initial amount and an initial concentration. Keep one."
            )
        stated = math.nan
        if by_amount:
            stated = species.getInitialAmount()
        elif species.isSetInitialConcentration():
            stated = species.getInitialConcentration()
        quantity = self._add(species, "boundary species" if held else "species", stated)
        quantity.unit = self.units.of_species(species, self.model.getCompartment(home) if volume else None)
        if quantity.start and by_amount and volume:
            quantity.start = quotient(quantity.start, volume)
        elif quantity.start and not by_amount and not volume:
            quantity.start = product([quantity.start, Formula(self.names[home])])

    def _add_rules(self) -> None:
        """Level 3 Version 2 allows a rule or an assignment without a formula, which then says nothing."""
        for element in (*self.model.getListOfInitialAssignments(), *self.model.getListOfRules()):
            if not element.isSetMath() and (element.getLevel(), element.getVersion()) < (3, 2):
                raise InvalidInput(f"The rule or assignment at line {element.getLine()} has no formula.")
        assigned: dict[str, bool] = {}  # whether the assignment has a formula
        for assignment in self.model.getListOfInitialAssignments():
            key = assignment.getSymbol()
            if key in assigned:
                raise InvalidInput(f"{key} has two initial assignments. Keep one.")
            assigned[key] = assignment.isSetMath()
            quantity = self._of(key, "An initial assignment")
            if assignment.isSetMath():
                quantity.start = self.translator.formula(
                    assignment.getMath(), f"The initial assignment to {key}"
                )
        for rule in self.model.getListOfRules():
            key = rule.getVariable()
            quantity = self._of(key, "A rule")
            if quantity.rule or quantity.rate:
                raise InvalidInput(f"{key} has two rules. Keep one.")
            if rule.isSetMath() and rule.isRate():
                quantity.rate = self.translator.formula(rule.getMath(), f"The rate rule for {key}")
            elif rule.isSetMath() and assigned.get(key):
                raise InvalidInput(f"{key} has both an initial assignment and an assignment rule. Keep one.")
            elif rule.isSetMath():
                quantity.rule = self.translator.formula(rule.getMath(), f"The assignment rule for {key}")

    def _add_reactions(self) -> None:
        """d amount/dt = conversion factor × Σ stoichiometry × reaction rate."""
        uses = Counter(parameter.getId() for reaction in self.reactions for parameter in _locals(reaction))
        flows: dict[str, list[Formula]] = {species.getId(): [] for species in self.model.getListOfSpecies()}
        changed: set[str] = set()
        hidden: list[tuple[str, str, str]] = []
        for reaction in self.reactions:
            hidden += [(reaction.getId(), *pair) for pair in self._add_law(reaction, uses).items()]
            changed |= self._changed_by(reaction)
            for reference, consumed in _participants(reaction):
                if reference.getSpecies() not in flows:
                    raise InvalidInput(
                        f"The reaction {reaction.getId()} has {quoted(reference.getSpecies())}, which is no species."
                    )
                flow = product(
                    [self._stoichiometry(reference, reaction), Formula(self.names[reaction.getId()])]
                )
                flows[reference.getSpecies()].append(negated(flow) if consumed else flow)
        for key, own, name in hidden:
            if own in self.names:
                self._of(own).hidden[key] = name
        for species in self.model.getListOfSpecies():
            key = species.getId()
            quantity = self._of(key)
            ruled = quantity.rule or quantity.rate
            if quantity.kind == "species" and ruled and flows[key]:
                raise InvalidInput(
                    f"The species {key} is changed both by a rule and by reactions. Make it a boundary species."
                )
            if quantity.kind == "species" and key in changed:
                quantity.rate = self._rate(species, flows[key])

    def _changed_by(self, reaction: Any) -> set[str]:
        """The reaction's species, but for those that it gives back as it took them, as it does an enzyme."""
        taken, given = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        for reference, consumed in _participants(reaction):
            count = self._stoichiometry(reference, reaction).text
            (taken if consumed else given)[reference.getSpecies(), count] += 1
        return {species for species, count in (taken - given) + (given - taken) if count != "0"}

    def _rate(self, species: Any, flows: list[Formula]) -> Formula:
        rate = total(flows)
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        if factor:
            self._of(factor, f"The conversion factor of {species.getId()}")  # refuses one that is not defined
            rate = product([Formula(self.names[factor]), rate])
        volume = self._volume(species)
        return rate if volume is None else quotient(rate, volume)

    def _add_law(self, reaction: Any, uses: Counter[str]) -> dict[str, str]:
        """Returns the name that each of its local parameters gets."""
        key = reaction.getId()
        law = reaction.getKineticLaw()
        local: dict[str, str] = {}
        if law is None or not law.isSetMath():
            raise InvalidInput(
                f"The reaction {key} has no kinetic law, so the model has no dynamics. Give it one."
            )
        for parameter in _locals(reaction):
            own = parameter.getId()
            if own in local or not _ID.fullmatch(own):
                raise InvalidInput(
                    f"The local parameter {quoted(own)} of {key} is not valid or is given twice."
                )
            # The name pi is kept free, since formulas that are already translated may use the constant.
            unique = uses[own] == 1 and own not in self.taken and own != "pi"
            local[own] = self._fresh(own if unique else f"{key}_{own}")
            unit = self.units.of_parameter(parameter)
            start = _finite(_value_of(parameter))
            self.quantities[local[own]] = Quantity("parameter", f"local to {key}", unit, start)
        rule = self.translator.formula(law.getMath(), f"The reaction {key}", local)
        self._add(reaction, "reaction").rule = rule
        return local

    def _stoichiometry(self, reference: Any, reaction: Any) -> Formula:
        where = f"The stoichiometry of {reference.getSpecies()} in {reaction.getId()}"
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self.translator.formula(reference.getStoichiometryMath().getMath(), where)
        if reference.isSetId() and self.model.getLevel() > 2:
            return Formula(self.names[reference.getId()])
        if not math.isfinite(reference.getStoichiometry()):
            raise InvalidInput(f"{where} is not given. Give it a number.")
        # libSBML reads a rational stoichiometryMath as a numerator and a denominator.
        value = number(reference.getStoichiometry())
        denominator = reference.getDenominator()
        return value if denominator == 1 else quotient(value, number(denominator))


def _require_distinct_and_valid(ids: list[str]) -> None:
    for key, count in Counter(ids).items():
        if count > 1:
            raise InvalidInput(f"The id {quoted(key)} is used twice. Rename it.")
        if not _ID.fullmatch(key):
            raise InvalidInput(f"The id {quoted(key)} is not valid. Rename it.")


def _value_of(parameter: Any) -> float:
    return parameter.getValue() if parameter.isSetValue() else math.nan


def _finite(value: float) -> Formula | None:
    return number(value) if math.isfinite(value) else None


def _participants(reaction: Any) -> list[tuple[Any, bool]]:
    """Each species reference, and whether it is consumed."""
    consumed = [(reference, True) for reference in reaction.getListOfReactants()]
    return consumed + [(reference, False) for reference in reaction.getListOfProducts()]


def _locals(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    return [] if law is None else [law.getParameter(index) for index in range(law.getNumParameters())]
