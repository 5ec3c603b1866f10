"""The file that is written, and the files that are refused."""

import gzip
import json
import sys
import tomllib
from pathlib import Path

import pytest
from sbml_writing import element, listed, mathml, reaction, sbml

import sosctrl
from sosctrl.cli.main import main
from sosctrl.errors import InvalidInput, SosctrlWarning

DRUG = str(Path(__file__).parents[2] / "examples" / "drug.xml")
DECAY = {"species": {"A": 1}, "reactions": [reaction("R", {"A": 1}, {}, "A")]}
TRIGGER = element("trigger", mathml("time > 1"), initialValue="true", persistent="true")
EVENT = listed("Events", [element("event", TRIGGER, id="dose", useValuesFromTriggerTime="true")])
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
OPTIONAL = COMP.replace("true", "false")
SUBMODEL = '<comp:listOfSubmodels><comp:submodel comp:id="s" comp:modelRef="m"/></comp:listOfSubmodels>'
DOUBLING = {"f0": "lambda(x, x + x)"} | {f"f{k + 1}": f"lambda(x, f{k}(f{k}(x)))" for k in range(30)}


def test_the_printed_file_is_readable_and_takes_a_target(tmp_path, capsys):
    assert main(["import", DRUG, "--input", "infusion=0:20", "--horizon", "12", "--set", "Q=5"]) == 0
    text = capsys.readouterr().out
    table = tomllib.loads(text)
    assert (table["name"], table["time_unit"]) == ("A drug in two compartments", "h")
    assert table["states"]["Cp"]["unit"] == "mg/L" and table["states"]["Cp"]["initial"] == "6/plasma"
    assert table["definitions"]["clearance"] == "Vm*Cp/(Km + Cp)" and table["parameters"]["Q"] == 5
    assert "only suggestions" in text and "# drug in plasma" in text
    (tmp_path / "drug.toml").write_text(text.replace("# target", "target"), encoding="utf-8")
    assert len(sosctrl.load_problem(tmp_path / "drug.toml").target) == 1
    assert main(["import", DRUG, "--json"]) == 0
    states = json.loads(capsys.readouterr().out)["states"]
    assert list(states) == ["Cp", "Ct"] and states["Cp"]["initial"] == [2, 2]
    assert sosctrl.load_problem(tmp_path / "drug.toml").with_parameters({"plasma": 6}).initial["Cp"] == (1, 1)


def test_text_from_the_model_stays_text(load):
    spelled = "&quot;\\&#10;target = 'A &gt;= 1'&#127;&#x202e;&#x1F600;"
    problem = load(**DECAY | {"species": {"A": {"initialAmount": 1, "name": spelled}}}, name=spelled)
    assert problem.name == "\"\\\ntarget = 'A >= 1'\x7f\u202e\U0001f600"
    assert problem.target == () and problem.states == ("A",)


@pytest.mark.parametrize("encoding", ["UTF-8-sig", "UTF-16", "ISO-8859-1"])
def test_any_declared_encoding_is_read(load, encoding):
    text = sbml(**DECAY, name="Müller").replace("UTF-8", encoding.removesuffix("-sig"))
    assert load(text.encode(encoding)).name == "Müller"


def test_what_is_assumed_or_has_no_effect_draws_a_warning(load):
    with pytest.warns(SosctrlWarning, match="compartment c no size"):
        load(**DECAY, compartments={"c": None})
    with pytest.warns(SosctrlWarning, match="input k has no effect"):
        load(**DECAY, parameters={"k": 1}, inputs={"k": (0, 1)})
    with pytest.warns(SosctrlWarning, match="Setting k has no effect"):
        load(**DECAY, parameters={"k": 1}, values={"k": 2})
    hiding = [reaction("R", {"A": 1}, {}, "k*A", {"k": 3}), reaction("Q", {"A": 1}, {}, "k*A")]
    for choice in ({"values": {"k": 7}}, {"inputs": {"k": (0, 1)}}):
        with pytest.warns(SosctrlWarning, match="k has no effect on the reaction R, .* called R_k"):
            load(species={"A": 1}, parameters={"k": 1}, reactions=hiding, **choice)
    constraint = listed("Constraints", [element("constraint", mathml("A < 2"))])
    with pytest.warns(SosctrlWarning, match="asserts 'A < 2'"):
        load(sbml(**DECAY).replace("<listOfReactions>", constraint + "<listOfReactions>"))


def law(formula, **parts):
    return {"reactions": [reaction("R", {"A": 1}, {}, formula)], **parts}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"more": EVENT}, "the event 'dose'"),
        ({"rules": element("algebraicRule", mathml("A - 1"))}, "algebraic rule at line"),
        (
            {"level": 2, "reactions": [reaction("R", {"A": 1}, {}, "A", level=2, fast="true")]},
            "fast reaction 'R'",
        ),
        ({"rates": {"c": "1"}}, "compartment c changes"),
        ({"assigned": {"c": "1 + k", "k": "A"}, "parameters": {"k": 0}}, "compartment c changes"),
        ({"initial": {"c": "k"}, "parameters": {"k": 1}, "inputs": {"k": (1, 2)}}, "c changes .* input k"),
        ({"root": COMP}, "requires the SBML package 'comp'.* core SBML.$"),
        ({"root": OPTIONAL, "more": SUBMODEL}, "package 'comp'"),
        (
            {"root": OPTIONAL.replace("comp", "arrays"), "species": {"A": {"arrays:size": 2}}},
            "package 'arrays'",
        ),
        ({"species": {"A": {"initialAmount": 4, "initialConcentration": 7}}}, "both an initial amount and"),
        (
            {"parameters": {"k": 1}, "initial": {"k": "2"}, "assigned": {"k": "3"}},
            "both an initial assignment",
        ),
        ({"parameters": {f"k{n}": 1 for n in range(20_001)}}, "more <parameter> elements than the limit"),
        ({"more": listed("Reactions", [reaction("Q", {}, {"A": 1}, "1")])}, "second <listOfReactions>"),
        (law("<ci>A</ci><cn>2</cn>"), "second formula"),
        (law("f(A, 1)", functions={"f": "lambda(x, x, x)"}), "two arguments of one name"),
        (law('<cn type="integer">2.5</cn>'), "'2.5' .* type integer"),
        (law('<cn type="integer">1e3</cn>'), "'1e3' .* type integer"),
        (law('<cn type="integer">4294967298</cn>'), "not valid SBML"),
        (law('<cn type="rational">1.5<sep/>2</cn>'), "type rational"),
        (law('<cn type="e-notation">1<sep/>2.5</cn>'), "type e-notation"),
        (law("<cn>1<sep/>2</cn>"), "type real"),
        (law("delay(A, 1)"), "reaction R uses delay"),
        (law("piecewise(1, A > 0, 0)"), "uses piecewise"),
        (law("f(A)", functions={"f": "lambda(x, floor(x))"}), "through the function f, uses floor"),
        (law("f(A)", functions={"f": "lambda(x, f(x))"}), "calls f within itself"),
        (law("f(A, A)", functions={"f": "lambda(x, x)"}), "2 arguments"),
        (law("f30(A)", functions=DOUBLING), "too long"),
        (law("absent*A"), "'absent', which the model does not define"),
        (law("<cn>1,5</cn>"), "'1,5' in a formula"),
        (law('<cn type="integer" base="16">10</cn>'), "base 16"),
        ({"level": 2, "reactions": [], "rules": element("rateRule", variable="A")}, "has no formula"),
        (law("INF*A"), "infinity"),
        (law(None), "R has no kinetic law"),
        (law("k*A", parameters={"k": None}), "parameter k has no finite value"),
        (law("ln(A - 1)"), "undefined at the model's own start"),
        ({"parameters": {"a": 0, "b": 0}, "assigned": {"a": "b", "b": "a"}}, "in a circle"),
        ({"parameters": {"A": 1}}, "'A' is used twice"),
        ({"rates": {"A": "1"}}, "both by a rule and by reactions"),
        ({"species": {}, "reactions": []}, "no states"),
        ({"inputs": {"A": (0, 1)}}, "A cannot be an input: it is a species"),
        ({"disturbances": {"A": (0, 1)}}, "A cannot be a disturbance"),
        (
            {"inputs": {"k": (0, 1)}, "disturbances": {"k": (0, 1)}, "parameters": {"k": 1}},
            "both an input and",
        ),
        ({"inputs": {"K": (0, 1)}, "parameters": {"k": 1}}, "Did you mean 'k'"),
        ({"inputs": {"k": (0, 1)}, "parameters": {"k": 1}, "assigned": {"k": "A"}}, "a rule sets it"),
    ],
)
def test_what_cannot_be_imported_is_named(load, changes, cause):
    with pytest.raises(InvalidInput, match=cause):
        load(**DECAY | changes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (sbml(**DECAY)[:-40], "damaged"),
        ("<!DOCTYPE html><html></html>", "web page"),
        ("<model/>", "XML but not SBML"),
        (gzip.compress(b"<sbml/>"), "Unpack"),
        (
            sbml(**DECAY).replace('initialConcentration="1"', 'initialConcentration="1,5"'),
            "not valid SBML at line",
        ),
        (sbml(**DECAY | law("<apply><minus/>" * 300 + "<ci>A</ci>" + "</apply>" * 300)), "deeper"),
    ],
    ids=range(7),
)
def test_a_file_that_is_no_model_is_named(load, content, cause):
    with pytest.raises(InvalidInput, match=cause):
        load(content)


def test_no_other_file_is_read(load, tmp_path):
    (tmp_path / "other.txt").write_text("A")
    doctype = f'?><!DOCTYPE sbml [<!ENTITY other SYSTEM "{(tmp_path / "other.txt").as_uri()}">]>'
    with pytest.raises(InvalidInput, match="DOCTYPE"):
        load(sbml(**DECAY | law("<ci>&other;</ci>")).replace("?>", doctype, 1))


def test_without_the_extra_the_message_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert main(["import", DRUG]) == 2 and "sosctrl[sbml]" in capsys.readouterr().err


def test_a_disturbance_keeps_its_unit_and_the_value_in_the_model(tmp_path, capsys):
    (tmp_path / "m.xml").write_text(
        Path(DRUG).read_text().replace('id="infusion" value="0"', 'id="infusion" value="2" units="mg"')
    )
    assert (
        main(["import", str(tmp_path / "m.xml"), "--disturbance", "infusion=-1:5", "--input", "Q=1:6"]) == 0
    )
    table = tomllib.loads(capsys.readouterr().out)
    assert table["disturbances"] == {"infusion": {"bounds": [-1, 5], "value": 2, "unit": "mg"}}
    assert list(table["inputs"]) == ["Q"] and "infusion" not in table["parameters"]
    assert main(["import", DRUG, "--disturbance", "Q=4"]) == 2
    assert "--disturbance takes NAME=LOW:HIGH" in capsys.readouterr().err


def test_a_disturbance_runs_its_nominal_course_and_widens_the_bounds(load):
    model = {"parameters": {"x": 0, "w": 3, "twice": 0}, "initial": {"twice": "2*w"}, "rates": {"x": "twice"}}
    problem = load(disturbances={"w": (-50, 4)}, **model)
    assert sosctrl.simulate(problem).end["x"] == pytest.approx(6) and problem.bounds["x"][0] < -100
    with pytest.warns(SosctrlWarning, match="w is 3 in the model, .* now 1"):
        assert sosctrl.simulate(load(disturbances={"w": (1, 2)}, **model)).end["x"] == pytest.approx(2)
