"""Opening an SBML file, and refusing by name what a problem cannot express. Nothing but the file itself is read."""

import re
from typing import Any

from sosctrl.errors import InvalidInput, quoted
from sosctrl.files import PathLike, decode, read_bytes, without_fence
from sosctrl.importing.inspection import inspect_xml

_MAX_BYTES = 50_000_000
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"BZh")  # how zip, gzip and bzip2 files begin
_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w.-]+)["']""", re.IGNORECASE)
# libSBML's faults of annotations, notes, metaids and SBO terms, none of which bears on the equations.
_HARMLESS = {*range(10307, 10310), *range(10401, 10405), *range(10801, 10806), 99108}
_NAMED = 5  # of each unsupported kind


def libsbml() -> Any:
    """The library, which is an extra."""
    try:
        import libsbml
    except ImportError:
        raise InvalidInput(
            "Reading SBML needs python-libsbml. Install sosctrl with its [sbml] extra: pip install 'sosctrl[sbml]'."
        ) from None
    return libsbml


def open_document(path: PathLike) -> Any:
    """The document, with a model that uses nothing unsupported outside its formulas. Keep it while using the model."""
    library = libsbml()
    source = str(path)
    text = _text(read_bytes(path, _MAX_BYTES), source)
    inspect_xml(text, source)
    document = library.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        grave = error.getSeverity() >= library.LIBSBML_SEV_ERROR and error.getErrorId() not in _HARMLESS
        if grave and error.getPackage() in ("core", "", "l3v2extendedmath"):
            # The last line of a message is about this file; those before it quote the standard.
            detail = error.getMessage().strip().splitlines()[-1].strip()
            raise InvalidInput(
                f"{source} is not valid SBML at line {error.getLine()}: {error.getShortMessage()}. "
                f"libSBML says {quoted(detail, 300)}. Correct it, or export the model again."
            )
    if document.getLevel() == 1:
        raise InvalidInput(f"{source} is SBML Level 1, which is not supported. Export it as Level 2 or 3.")
    if document.getModel() is None:
        raise InvalidInput(f"{source} holds no model.")
    _require_supported(document.getModel(), source)
    return document


def _text(data: bytes, source: str) -> str:
    """The text under a declaration of UTF-8, the only encoding that libSBML takes."""
    if data.startswith(_ARCHIVES):
        raise InvalidInput(
            f"{source} is an archive or is compressed. Unpack it, and give the SBML file inside."
        )
    declared = _ENCODING.match(data)
    text = without_fence(decode(data, source, declared[1].decode() if declared else None))
    if not text.strip():
        raise InvalidInput(f"{source} is empty. Download or export it again.")
    declaration = _DECLARATION.match(text)
    if declaration:  # its line breaks stay, so that messages give the file's own line numbers
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    return f'<?xml version="1.0" encoding="UTF-8"?>{text}'


def _listed(kind: str, elements: list[Any]) -> str:
    """The first few elements, each by its id or else its line."""
    names = [
        quoted(element.getIdAttribute()) if element.getIdAttribute() else f"at line {element.getLine()}"
        for element in elements[:_NAMED]
    ]
    if len(elements) > _NAMED:
        names.append("...")
    noun = kind if len(elements) == 1 else f"{kind}s"
    return f"the {noun} {', '.join(names)}"


def _require_supported(model: Any, source: str) -> None:
    kinds = {
        "event": list(model.getListOfEvents()),
        "algebraic rule": [rule for rule in model.getListOfRules() if rule.isAlgebraic()],
        "fast reaction": [reaction for reaction in model.getListOfReactions() if reaction.getFast()],
    }
    found = [_listed(kind, elements) for kind, elements in kinds.items() if elements]
    if found:
        raise InvalidInput(
            f"{source} has {' and '.join(found)}. A problem is a set of ordinary differential equations, "
            "so that is not supported. Remove it from the model, or rewrite it as a rate."
        )
