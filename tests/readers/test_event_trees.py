"""Open-PSA's event trees, on models small enough to solve by hand."""

import pytest

import robrel_jax as rr
from robrel_jax.kinds import load

GATES = """<define-fault-tree name="f">
<define-gate name="g"><or><event name="a"/><and><event name="h"/><event name="b"/></and></or></define-gate>
<define-basic-event name="a"><float value="0.1"/></define-basic-event>
<define-basic-event name="b"><float value="0.5"/></define-basic-event>
<define-house-event name="h"/></define-fault-tree>"""
FAILS, WORKS = (
    f"<collect-formula>{one}</collect-formula>" for one in ('<gate name="g"/>', '<not><gate name="g"/></not>')
)
SET = '<set-house-event name="h"><constant value="true"/></set-house-event>'


def fork(works, fails):
    return f'<fork functional-event="F"><path state="ok">{works}</path><path state="lost">{fails}</path></fork>'


def to(name):
    return f'<sequence name="{name}"/>'


def times(value):
    return f'<collect-expression><float value="{value}"/></collect-expression>'


@pytest.fixture
def model(write):
    def model(start, in_t="", more="", **keys):
        text = f"""<opsa-mef>{GATES}<define-initiating-event name="I" event-tree="E"/>{more}
        <define-event-tree name="E"><define-functional-event name="F"/><define-sequence name="S"/>
        <define-sequence name="T">{in_t}</define-sequence><initial-state>{start}</initial-state>
        </define-event-tree></opsa-mef>"""
        return {"kind": "fault-tree", "tree": write(text, "e.xml")} | keys

    return model


LINKED = f"""<define-event-tree name="L"><define-sequence name="U"/>
<initial-state>{SET}{FAILS}{to("U")}</initial-state></define-event-tree>"""
RULE = f"""<define-rule name="r"><if><and><test-initiating-event name="I"/>
<test-functional-event name="F" state="lost"/></and><block>{times(3)}</block>{times(0.5)}</if></define-rule>"""
TESTED = """<collect-expression><ite><test-functional-event name="F" state="lost"/><float value="3"/>
<float value="0.5"/></ite></collect-expression>"""


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([fork(WORKS + to("S"), SET + FAILS + to("T"))], {"S": 0.9, "T": 0.55}),
        ([fork(FAILS + to("S"), SET + FAILS + to("S"))], {"S": 0.55}),
        ([fork(FAILS + to("S"), WORKS + to("T")), '<event-tree name="L"/>', LINKED], {"S": 0.1, "U": 0.45}),
        ([fork(WORKS + to("T"), FAILS + to("T")), '<rule name="r"/>', RULE], {"T": 0.75}),
        ([fork(WORKS + to("T"), FAILS + to("T")), TESTED], {"T": 0.75}),
    ],
    ids=["a house event", "overlapping paths", "a link", "a rule with a condition", "a test in an expression"],
)
def test_sequences(model, parts, expected):
    result = rr.run(model(*parts, initiators={"I": 2}, end_states={"all": [*expected]}))
    assert {row.of: row.upper for row in result if row.quantity == "sequence_probability"} == pytest.approx(expected)
    assert result.row("end_state_frequency").upper == pytest.approx(2 * sum(expected.values()))
    assert result.row("top_probability").upper == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([to("X")], "the sequence 'X' is not defined"),
        ([FAILS], "ends in no sequence"),
        ([to("T"), '<event-tree name="E"/>'], "'E' leads back to itself"),
        ([SET.replace('"h"', '"a"') + to("S")], "'a' must be a house event"),
        ([times(-1) + to("S")], "the value is -1"),
        ([fork(to("S"), to("T")).replace("lost", "ok")], "each with a state of its own"),
        (['<set-gate name="g"/>' + to("S")], "<set-gate> cannot be followed"),
    ],
)
def test_a_fault_is_refused_whether_or_not_anything_needs_the_event_tree(model, parts, message):
    with pytest.raises(rr.InputError, match=message):
        load(model(*parts, initiators={"I": 1}))
    with pytest.raises(rr.InputError, match=message):
        load(alone := model(*parts))
    path = alone["tree"]
    path.write_text(path.read_text().replace('<define-initiating-event name="I" event-tree="E"/>', ""))
    with pytest.raises(rr.InputError, match=message):
        load(alone)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", "No initiating event leads to an event tree"),
        ('<define-branch name="B"><branch name="B"/></define-branch>', "'B' leads back to itself"),
        ('<define-branch name="B"><sequence name="X"/></define-branch>', "the sequence 'X' is not defined"),
    ],
)
def test_a_file_with_no_gate_is_told_its_own_fault(write, more, message):
    tree = f'<define-sequence name="S"/>{more}<initial-state>{to("S")}</initial-state>'
    with pytest.raises(rr.InputError, match=message):
        load(write(f'<opsa-mef><define-event-tree name="E">{tree}</define-event-tree></opsa-mef>', "e.xml"))


def test_a_sequence_that_collects_a_frequency_may_pass_one(model):
    start = times(12) + fork(times(0.75) + to("S"), times(0.25) + to("T"))
    result = rr.run(model(start, initiators={"I": 1}))
    assert [result.row("sequence_frequency", name).upper for name in "ST"] == pytest.approx([9, 3])


def test_a_linked_tree_starts_with_no_functional_event_decided(model):
    by_state = '<ite><test-functional-event name="F" state="lost"/><float value="0.5"/><float value="0.01"/></ite>'
    linked = f"""<define-event-tree name="L"><define-functional-event name="F"/><define-sequence name="U"/>
    <initial-state><collect-expression>{by_state}</collect-expression>{to("U")}</initial-state></define-event-tree>"""
    start = fork(times(0.9) + to("S"), times(0.1) + to("T"))
    result = rr.run(model(start, '<event-tree name="L"/>', linked, initiators={"I": 1}))
    assert result.row("sequence_frequency", "U").upper == pytest.approx(0.001)


def test_an_end_state_needs_its_frequencies(model):
    assert "no frequency for 'I'" in load(model(to("S"))).notes[0]
    with pytest.raises(rr.InputError, match=r"end_states\.bad needs the frequency of 'I'"):
        load(model(to("S"), end_states={"bad": ["S"]}))
