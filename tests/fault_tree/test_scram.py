"""Fault trees against SCRAM, on the samples that its Debian package installs."""

import shutil
import subprocess
from pathlib import Path

import pytest
from lxml import etree

import robrel_jax as rr

pytestmark = pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")
SAMPLES = Path(shutil.which("scram") or "/").resolve().parent.parent / "share/scram/input"


def models():
    """Every file with a fault tree, together with its file of basic events where it has one."""
    for path in sorted(SAMPLES.rglob("*.xml")):
        if "<define-gate" in path.read_text():
            events = path.with_name(f"{path.stem}-basic-events.xml")
            yield pytest.param([path, events] if events.exists() else [path], id=f"{path.parent.name}/{path.stem}")


def scram(files, *options, order=1):
    command = [
        "scram",
        "--bdd",
        "--probability",
        "true",
        "--ccf",
        "true",
        "--limit-order",
        str(order),
        *options,
        *files,
    ]
    return etree.fromstring(subprocess.run(command, capture_output=True, check=True).stdout)


def without_event_trees(files, folder):
    """SCRAM analyses an event tree in place of the fault trees that it uses, and we refuse the other two."""
    for path in files:
        root = etree.parse(path).getroot()
        for element in root.xpath(
            "define-event-tree | define-initiating-event | define-alignment | define-substitution"
        ):
            root.remove(element)
        (folder / path.name).write_bytes(etree.tostring(root))
    return [folder / path.name for path in files]


@pytest.mark.slow
@pytest.mark.parametrize("files", list(models()))
def test_samples(files, tmp_path):
    uncertain = any("-deviate" in path.read_text() or "<histogram" in path.read_text() for path in files)
    trials = 100_000
    options = ["--uncertainty", "true", "--num-trials", str(trials), "--seed", "1"] * uncertain
    files = without_event_trees(files, tmp_path)
    report = scram(files, *options)
    tops = report.findall("results/sum-of-products")
    assert tops
    for top in tops:
        result = rr.run({"kind": "fault-tree", "tree": files, "top": top.get("name"), "histogram": "scram"})
        point, mean = result.row("point_probability"), result.row("top_probability")
        assert point.lower == point.upper
        assert float(f"{point.upper:.6g}") == float(top.get("probability"))
        if uncertain:
            measure = report.find(f"results/measure[@name='{top.get('name')}']")
            theirs, spread = (float(measure.find(tag).get("value")) for tag in ("mean", "standard-deviation"))
            error = (spread**2 / trials + (mean.error or 0) ** 2) ** 0.5
            assert abs(mean.upper - theirs) <= 4 * error + 5e-6 * theirs


def floats(*values):
    return "".join(f'<float value="{value}"/>' for value in values)


def tested(*values):
    return f"<periodic-test>{floats(*values)}</periodic-test>"


tested.__test__ = False
EXPRESSIONS = [
    f"<GLM>{floats(0.02, 1e-3, 0.1, 30)}</GLM>",
    f"<Weibull>{floats(900, 1.7, 20, 300)}</Weibull>",
    *(tested(1e-4, 720, 100, time) for time in (50, 820, 2000)),
    *(tested(7e-4, repair, 720, 100, time) for repair in (7e-4, 0.02) for time in (50, 130, 5000)),
    *(
        tested(7e-4, 6e-3, 0.02, 120, 40, 0.01, 20, up, 0.9, 0.03, time)
        for up in (0, 1)
        for time in (30, 50, 100, 1010, 1100)
    ),
    f"<mod>{floats(7, 2)}</mod>",
    f"<div><mean>{floats(1, 2, 6)}</mean><pi/>{floats(4)}</div>",
    f"<sub>{floats(1, 0.25)}<pow>{floats(0.3, 2)}</pow><abs><neg>{floats(0.1)}</neg></abs></sub>",
    f"<switch><case><lt>{floats(2, 1)}</lt>{floats(0.1)}</case><case>"
    f"<geq>{floats(2, 2)}</geq>{floats(0.2)}</case>{floats(0.3)}</switch>",
    f"<histogram>{floats(0)}<bin>{floats(0.1, 3)}</bin><bin>{floats(0.5, 1)}</bin></histogram>",
    f"<uniform-deviate>{floats(0.1, 0.4)}</uniform-deviate>",
    f"<gamma-deviate>{floats(2, 0.001)}</gamma-deviate>",
    f"<normal-deviate>{floats(0.3, 0.01)}</normal-deviate>",
    f"<lognormal-deviate>{floats(-7, 0.5)}</lognormal-deviate>",
    f"<lognormal-deviate>{floats(1e-3, 3, 0.9)}</lognormal-deviate>",
]


@pytest.mark.slow
def test_expressions(write):
    events = "".join(f'<define-basic-event name="e{i}">{one}</define-basic-event>' for i, one in enumerate(EXPRESSIONS))
    names = [f'<basic-event name="e{i}"/>' for i in range(len(EXPRESSIONS))]
    gates = "".join(f'<define-gate name="g{i}">{name}</define-gate>' for i, name in enumerate(names))
    gates += f'<define-gate name="all"><or>{"".join(names)}</or></define-gate>'
    path = write(f'<opsa-mef><define-fault-tree name="t">{gates}{events}</define-fault-tree></opsa-mef>', "tree.xml")
    theirs = {
        top.get("name"): float(top.get("probability")) for top in scram([path]).findall("results/sum-of-products")
    }
    result = rr.run({"kind": "fault-tree", "tree": path, "top": "all", "draws": 100, "histogram": "scram"})
    ours = {f"g{i}": result.row("event_probability", f"e{i}").upper for i in range(len(EXPRESSIONS))}
    assert ours == pytest.approx({name: theirs[name] for name in ours}, rel=5e-6)


@pytest.mark.parametrize(
    ("model", "factors"),
    [
        ("beta-factor", [0.1]),
        ("MGL", [0.2, 0.3, 0.4]),
        ("MGL", [0.2]),
        ("alpha-factor", [0.7, 0.2, 0.06, 0.04]),
        ("phi-factor", [0.7, 0.2, 0.06, 0.04]),
    ],
)
def test_common_cause_models(model, factors, write):
    members = "".join(f'<basic-event name="{name}"/>' for name in "abcd")
    listed = "".join(f"<factor>{floats(factor)}</factor>" for factor in factors)
    path = write(
        f'<opsa-mef><define-fault-tree name="t"><define-gate name="top"><atleast min="3">{members}</atleast>'
        "</define-gate>"
        f'</define-fault-tree><define-CCF-group name="g" model="{model}"><members>{members}</members>'
        f"<distribution>{floats(0.05)}</distribution>{listed if len(factors) == 1 else f'<factors>{listed}</factors>'}"
        "</define-CCF-group></opsa-mef>",
        "tree.xml",
    )
    theirs = float(scram([path]).find("results/sum-of-products").get("probability"))
    assert rr.run(path).row("point_probability").upper == pytest.approx(theirs, rel=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        "EventTrees/attack.xml",
        "EventTrees/bcd.xml",
        "EventTrees/gas_leak/gas_leak.xml EventTrees/gas_leak/gas_leak_reactive.xml",
        "ThreeMotor/event_tree.xml ThreeMotor/three_motor.xml",
        "TwoTrain/event_tree.xml TwoTrain/two_train.xml",
    ],
)
def test_event_trees(names):
    report = scram(files := [SAMPLES / name for name in names.split()])
    theirs = {
        (one.get("name"), one.getparent().get("name")): float(one.get("value"))
        for one in report.findall("results/initiating-event/sequence")
    }
    rows = [row for row in rr.run(files) if row.quantity == "sequence_probability"]
    assert theirs and {(row.of, row.at): float(f"{row.upper:.6g}") for row in rows} == theirs
    assert all(row.lower == row.upper and row.method == "exact" for row in rows)


@pytest.mark.slow
def test_cut_sets():
    files = sorted(SAMPLES.glob("Baobab/baobab1*.xml"))
    theirs = scram(files, order=20).find("results/sum-of-products")
    found, chances = rr.cutsets(files, first=200), [float(one.get("probability")) for one in theirs.iter("product")]
    sets = {frozenset(event.get("name") for event in one) for one in theirs.iter("product")}
    assert found.count == len(sets) == 46_188 and {frozenset(row.events) for row in found} < sets
    assert [row.upper for row in found] == pytest.approx(sorted(chances, reverse=True)[:200], rel=1e-5)
