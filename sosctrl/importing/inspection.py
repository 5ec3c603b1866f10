"""A pass over an SBML file's XML, to refuse what libSBML would misread, pass over, or be swamped by."""

import re
from collections import Counter
from dataclasses import dataclass, field
from xml.parsers import expat

from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem.limits import MAX_DEFINITIONS

# libSBML recurses over both, and would overflow its stack.
_MAX_DEPTH = 200
_MAX_OPERANDS = 5_000
_MAX_NAMED = 20_000  # at some 50 bytes for each, more would not fit in a problem file
_MOST = {
    **dict.fromkeys(("reaction", "assignmentRule"), MAX_DEFINITIONS),
    **dict.fromkeys(("compartment", "species", "parameter", "localParameter", "rateRule"), _MAX_NAMED),
}
_MATHML = "http://www.w3.org/1998/Math/MathML"
_WHOLE = r"\s*[+-]?0*[0-9]{1,10}\s*"
_DECIMAL = r"\s*[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)"
# By the type of a <cn>: its text, with | for a <sep/>, and an example.
_NUMERALS = {
    "real": (rf"{_DECIMAL}([eE][+-]?[0-9]+)?\s*", "1.5e-3"),
    "integer": (_WHOLE, '15, or leave out type="integer"'),
    "rational": (rf"{_WHOLE}\|{_WHOLE}", "3<sep/>2"),
    "e-notation": (rf"{_DECIMAL}\s*\|{_WHOLE}", "1.5<sep/>-3"),
}
_PACKAGE = re.compile(r"sbml\.org/sbml/level3/version\d+/([^/ ]+)")
# These change the equations, even in a file that says that they are not required.
_MEANINGFUL = ("arrays", "comp", "dyn", "multi", "qual", "spatial")
_PORTS = ("listOfPorts", "port")  # they only offer names to other models
_RANDOM = "http://sbml.org/annotations/distribution"  # marks a function whose body stands for a random draw
_REMARKS = ("annotation", "notes")
_HOLDS_ONE = ("math", "degree", "logbase", "bvar")
_OCCURS_ONCE = ("model", "kineticLaw", "math", "stoichiometryMath")


def inspect_xml(text: str, source: str) -> None:
    """Refuse the text, or return."""
    inspection = _Inspection(source)
    try:
        inspection.parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InvalidInput(
            f"{source} is not an SBML file, or is damaged: its XML has {error}. Download or export it again."
        ) from None


@dataclass
class _Element:
    """One that is open, with its children and, if it is a number, its text so far."""

    name: str
    attributes: dict[str, str]
    is_remark: bool
    children: Counter[str] = field(default_factory=Counter)
    text: str = ""


class _Inspection:
    def __init__(self, source: str) -> None:
        self.source = source
        self.open: list[_Element] = []
        self.counts = Counter[str]()
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.buffer_text = True
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters

    def _invalid(self, fault: str, remedy: str) -> InvalidInput:
        return InvalidInput(f"{self.source} has {fault}, at line {self.parser.CurrentLineNumber}. {remedy}.")

    def _doctype(self, name: str, *_: object) -> None:
        if name.lower() == "html":
            raise InvalidInput(f"{self.source} is a web page, not SBML. Check the download.")
        raise InvalidInput(
            f"{self.source} has a DOCTYPE, which can define entities and name other files, and is not read. "
            "SBML needs none: delete it."
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if not self.open:
            self._root(name, attributes)
        elif namespace == _RANDOM:
            raise self._invalid(
                "a function that draws random numbers", "That is not supported: give it a value"
            )
        is_remark = name in _REMARKS or bool(self.open and self.open[-1].is_remark)
        if self.open and not is_remark:
            self._require_core(tag, attributes)
            self._count(name, self.open[-1])
            self._characters("|")
        self.open.append(_Element(name, attributes, is_remark))
        if len(self.open) > _MAX_DEPTH:
            raise InvalidInput(f"{self.source} nests its elements deeper than the limit of {_MAX_DEPTH}.")

    def _require_core(self, tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(" ")[2] in _PORTS:
            return
        for qualified in (tag, *attributes):
            if (found := _PACKAGE.search(qualified)) and found[1] in _MEANINGFUL:
                raise self._unsupported(found[1])

    def _count(self, name: str, parent: _Element) -> None:
        parent.children[name] += 1
        self.counts[name] += 1
        if name in _MOST and self.counts[name] > _MOST[name]:
            raise InvalidInput(
                f"{self.source} has more <{name}> elements than the limit of {_MOST[name]:,}. Import a part of it."
            )
        if parent.children[name] > 1 and (name in _OCCURS_ONCE or name.startswith("listOf")):
            raise self._invalid(f"a second <{name}> in one <{parent.name}>", "Keep one")
        if parent.name in _HOLDS_ONE and parent.children.total() > 1:
            raise self._invalid(
                f"a second formula in one <{parent.name}>", "Join them with <apply>, or keep one"
            )

    def _characters(self, text: str) -> None:
        if self.open and self.open[-1].name == "cn":
            self.open[-1].text += text

    def _end(self, tag: str) -> None:
        element = self.open.pop()
        if tag == f"{_MATHML} cn" and not element.is_remark:
            self._require_numeral(element)
        if element.name == "apply" and element.children.total() > _MAX_OPERANDS:
            raise InvalidInput(f"{self.source} has a formula with more than {_MAX_OPERANDS:,} operands.")

    def _require_numeral(self, element: _Element) -> None:
        """libSBML reads as far as it can, so 1,5 would be 1, and the integer 2.5 would be 2."""
        kind, base = element.attributes.get("type", "real"), element.attributes.get("base", "10")
        if base != "10":
            raise self._invalid(f"a number in base {base[:20]}", "Write it in base 10")
        if kind not in _NUMERALS:
            raise self._invalid(f"a number of the type {quoted(kind)}", f"Use one of {', '.join(_NUMERALS)}")
        pattern, example = _NUMERALS[kind]
        if not re.fullmatch(pattern, element.text):
            shown = quoted(element.text.strip().replace("|", "<sep/>"))
            raise self._invalid(
                f"{shown} in a formula, which is no number of the type {kind}", f"Write it as in {example}"
            )

    def _root(self, name: str, attributes: dict[str, str]) -> None:
        if name != "sbml":
            raise InvalidInput(
                f"{self.source} is XML but not SBML: it begins with {quoted(name)}. Export it as SBML."
            )
        for key, value in attributes.items():
            if key.endswith(" required") and value.strip() in ("true", "1"):
                found = _PACKAGE.search(key)
                raise self._unsupported(found[1] if found else key.split()[0])

    def _unsupported(self, package: str) -> InvalidInput:
        return InvalidInput(
            f"{self.source} requires the SBML package {quoted(package)}, which is not supported. "
            "Export the model flattened to core SBML."
        )
