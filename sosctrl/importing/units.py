"""SBML's units as short labels, such as mmol/L. They are only shown: SBML converts nothing."""

import math
from typing import Any

from sosctrl.importing.document import libsbml

Factors = list[tuple[str, float]]  # each symbol with its exponent

_SYMBOLS = {
    "mole": "mol",
    "litre": "L",
    "liter": "L",
    "metre": "m",
    "meter": "m",
    "second": "s",
    "gram": "g",
    "kelvin": "K",
    "volt": "V",
    "ampere": "A",
    "joule": "J",
    "watt": "W",
    "newton": "N",
    "pascal": "Pa",
    "farad": "F",
    "siemens": "S",
    "coulomb": "C",
    "hertz": "Hz",
    "katal": "kat",
}
_PREFIXES = {0: "", 3: "k", 6: "M", -1: "d", -2: "c", -3: "m", -6: "µ", -9: "n", -12: "p", -15: "f"}
_TIMES = {
    60.0: "min",
    3600.0: "h",
    86_400.0: "day",
    604_800.0: "week",
    31_536e3: "year",
    31_557_600.0: "year",
}
_LEVEL_2_DEFAULTS = {
    "substance": [("mol", 1.0)],
    "volume": [("L", 1.0)],
    "area": [("m", 2.0)],
    "length": [("m", 1.0)],
}
_EXTENTS = {3: "volume", 2: "area", 1: "length"}


class Units:
    """The units that a model declares. Level 2's defaults alone are not shown, since few authors mean them."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def of_time(self) -> str:
        return _label(self._declared("", "time"))

    def of_parameter(self, parameter: Any) -> str:
        return _label(self._declared(parameter.getUnits()))

    def of_compartment(self, compartment: Any) -> str:
        return _label(self._declared(compartment.getUnits(), _extent(compartment)))

    def of_species(self, species: Any, compartment: Any | None) -> str:
        """Of its amount, or of its concentration in the compartment if one is given."""
        amount = self._declared(species.getSubstanceUnits(), "substance")
        if compartment is None:
            return _label(amount)
        size = self._declared(compartment.getUnits(), _extent(compartment))
        if self.model.getLevel() == 2 and (amount, size) != (None, None):
            amount = _LEVEL_2_DEFAULTS["substance"] if amount is None else amount
            size = _LEVEL_2_DEFAULTS.get(_extent(compartment)) if size is None else size
        if amount is None or size is None:
            return ""
        return _label(amount + [(symbol, -exponent) for symbol, exponent in size])

    def _declared(self, name: str, quantity: str = "") -> Factors | None:
        """The named unit, or else the model's unit of the quantity."""
        if not name and quantity:
            name = self._unit_name_of(quantity)
        if not name:
            return None
        library = libsbml()
        definition = self.model.getUnitDefinition(name)
        if definition is not None:
            return [_factor(unit) for unit in definition.getListOfUnits()]
        is_basic = library.UnitKind_forName(name) != library.UNIT_KIND_INVALID
        return [(_symbol(name, 1.0, 0), 1.0)] if is_basic else None

    def _unit_name_of(self, quantity: str) -> str:
        """Level 2 names a unit after its quantity. Level 3 has an attribute for each, such as timeUnits."""
        if self.model.getLevel() == 2:
            return quantity
        return getattr(self.model, f"get{quantity.title()}Units")()


def _factor(unit: Any) -> tuple[str, float]:
    kind = libsbml().UnitKind_toString(unit.getKind())
    return _symbol(kind, unit.getMultiplier(), unit.getScale()), unit.getExponentAsDouble()


def _extent(compartment: Any) -> str:
    return _EXTENTS.get(compartment.getSpatialDimensionsAsDouble(), "")


def _symbol(kind: str, multiplier: float, scale: int) -> str:
    if kind == "kilogram":
        kind, scale = "gram", scale + 3
    size = multiplier * float(f"1e{scale}")
    names: dict[float, str] = dict(_TIMES) if kind == "second" else {}
    if kind in _SYMBOLS:
        names |= {10.0**power: prefix + _SYMBOLS[kind] for power, prefix in _PREFIXES.items()}
    for value, name in names.items():
        if math.isclose(size, value):
            return name
    symbol = "" if kind == "dimensionless" else _SYMBOLS.get(kind, kind)
    if size == 1:
        return symbol
    return f"({size:g} {symbol})" if symbol else f"({size:g})"


def _label(factors: Factors | None) -> str:
    def powered(symbol: str, exponent: float) -> str:
        return symbol if abs(exponent) == 1 else f"{symbol}^{abs(exponent):g}"

    shown = [(symbol, exponent) for symbol, exponent in factors or () if symbol]
    above = "·".join(powered(symbol, exponent) for symbol, exponent in shown if exponent > 0)
    below = [powered(symbol, exponent) for symbol, exponent in shown if exponent < 0]
    return "/".join([above or "1", *below]) if below else above
