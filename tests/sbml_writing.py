"""Small SBML models for the tests, written out from formulas."""

import libsbml

NAMESPACES = {2: "level2/version4", 3: "level3/version2/core"}
REQUIRED = {
    "compartment": {"constant": "true"},
    "species": {"hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false"},
    "parameter": {"constant": "true"},
    "reaction": {"reversible": "false"},
    "speciesReference": {"constant": "false"},
}


def mathml(formula):
    if formula.startswith("<"):
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>")[1]


def element(tag, content="", level=3, **attributes):
    stated = (REQUIRED.get(tag, {}) if level == 3 else {}) | attributes
    spelled = "".join(f' {key}="{value}"' for key, value in stated.items() if value is not None)
    return f"<{tag}{spelled}>{content}</{tag}>"


def listed(name, entries):
    return f"<listOf{name}>{''.join(entries)}</listOf{name}>" if entries else ""


def reaction(name, reactants, products, law, local=None, level=3, **attributes):
    """Each side maps species to a stoichiometry: a number, an id (Level 3) or a formula (Level 2)."""

    def reference(species, count):
        if not isinstance(count, str):
            return element("speciesReference", "", level, species=species, stoichiometry=count)
        if level == 3:
            return element("speciesReference", species=species, id=count)
        return element("speciesReference", element("stoichiometryMath", mathml(count)), 2, species=species)

    tag, group = ("localParameter", "LocalParameters") if level == 3 else ("parameter", "Parameters")
    constants = listed(group, [element(tag, "", level, id=key, value=x) for key, x in (local or {}).items()])
    content = listed("Reactants", [reference(*entry) for entry in reactants.items()])
    content += listed("Products", [reference(*entry) for entry in products.items()])
    content += element("kineticLaw", mathml(law) + constants) if law else ""
    return element("reaction", content, level, id=name, **attributes)


def sbml(
    *, level=3, compartments=None, species=None, parameters=None, functions=None, initial=None, assigned=None,
    rates=None, reactions=(), units="", rules="", more="", root="", **model,
):  # fmt: skip
    """A species is its initial concentration in the compartment c, or its attributes."""
    kinds = {
        key: x if isinstance(x, dict) else {"initialConcentration": x} for key, x in (species or {}).items()
    }
    sizes = compartments or {"c": 1}
    parts = [
        listed(
            "FunctionDefinitions",
            [element("functionDefinition", mathml(f), id=key) for key, f in (functions or {}).items()],
        ),
        units,
        listed(
            "Compartments",
            [
                element("compartment", "", level, id=key, size=x, spatialDimensions=3)
                for key, x in sizes.items()
            ],
        ),
        listed(
            "Species",
            [
                element("species", "", level, **{"id": key, "compartment": "c"} | x)
                for key, x in kinds.items()
            ],
        ),
        listed(
            "Parameters",
            [element("parameter", "", level, id=key, value=x) for key, x in (parameters or {}).items()],
        ),
        listed(
            "InitialAssignments",
            [element("initialAssignment", mathml(f), symbol=key) for key, f in (initial or {}).items()],
        ),
        listed(
            "Rules",
            [element("assignmentRule", mathml(f), variable=key) for key, f in (assigned or {}).items()]
            + [element("rateRule", mathml(f), variable=key) for key, f in (rates or {}).items()]
            + [rules] * bool(rules),
        ),
        listed("Reactions", reactions),
        more,
    ]
    body = element("model", "".join(parts), **model)
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml xmlns="http://www.sbml.org/sbml/{NAMESPACES[level]}" '
        f'level="{level}" version="{4 if level == 2 else 2}" {root}>\n{body}</sbml>'
    )
