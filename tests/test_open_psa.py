import re

import pytest
from conftest import MODELS

import robrel_jax as rr


def tree(body, gate='<or><basic-event name="a"/><event name="b"/></or>'):
    return (
        f'<opsa-mef>\n<define-fault-tree name="t">\n<define-gate name="top">{gate}</define-gate>\n{body}\n'
        "</define-fault-tree>\n</opsa-mef>"
    )


def event(name, expression='<float value="0.1"/>'):
    return f'<define-basic-event name="{name}">{expression}</define-basic-event>'


EVENTS = event("a") + "\n" + event("b")


def point(model):
    return rr.run(model).row("point_probability").upper


def test_several_files_private_components_and_house_events(write):
    inner = (
        '<define-gate name="fails"><and><event name="a"/><not><event name="off"/></not></and></define-gate>'
        + event("a", '<parameter name="p"/>')
    )
    first = tree(
        f'<define-component name="c" role="private">{inner}</define-component>',
        '<or><gate name="c.fails"/><event name="a"/></or>',
    )
    parameter = '<define-parameter name="p"><mul><float value="1e-5"/><system-mission-time/></mul></define-parameter>'
    files = [
        write(first, "1.xml"),
        write(
            f'<opsa-mef><model-data>{event("a")}{parameter}<define-house-event name="off"/></model-data></opsa-mef>',
            "2.xml",
        ),
    ]
    assert set(rr.read_open_psa(files).events) == {"a", "t.c.a"}
    assert point(files) == pytest.approx(1 - 0.9 * (1 - 0.0876))
    assert point({"kind": "fault-tree", "tree": files, "mission_time": 100, "events": {"a": 0.5}}) == pytest.approx(
        1 - 0.5 * 0.999
    )


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [
        ("utf-8-sig", "UTF-8"),
        ("utf-16", "UTF-16"),
        ("utf-16", "UTF-8"),
        ("cp1251", "windows-1251"),
        ("utf-8", "UTF-16"),
    ],
)
def test_encodings(encoding, declared, write):
    text = f'<?xml version="1.0" encoding="{declared}"?>\r\n' + tree(EVENTS).replace('"a"', '"насос"').replace(
        "\n", "\r\n"
    )
    assert "насос" in rr.read_open_psa(write(text.encode(encoding), "t.xml")).events


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tree(event("a")), "t.xml, line 3: the event 'b' is not defined"),
        (tree(EVENTS + "\n" + event("a")), "line 6: 'a' is defined again; it was at t.xml, line 4"),
        (tree(event("a") + '\n<define-gate name="b"><gate name="top"/></define-gate>'), "b (t.xml, line 5)"),
        (tree(event("a") + event("b", '<float value="1.5"/>')), "line 4: the value is 1.5"),
        (tree(event("a") + event("b", '<add><float value="1"/><float value="0.5"/></add>')), "event 'b' comes to 1.5"),
        (
            tree(event("a") + event("b", '<beta-deviate><neg><int value="1"/></neg><int value="1"/></beta-deviate>')),
            "line 4: this beta",
        ),
        (tree(event("a") + event("b", '<exponential><float value="1"/></exponential>')), "has 1 arguments"),
        (tree(event("a") + event("b", "")), "with a probability: 'b'"),
        (tree(event("a") + event("b", '<extern-function name="f"/>')), "<extern-function> lies outside fault trees"),
        (tree(EVENTS, '<orr><event name="a"/></orr>'), "Did you mean 'or'?"),
        (
            tree(
                event("a")
                + event("b", '<parameter name="p"/>')
                + '<define-parameter name="p"><parameter name="p"/></define-parameter>'
            ),
            "cycle",
        ),
        (tree(EVENTS).replace("</or>", ""), "not well-formed"),
        (tree(EVENTS, "<or>" * 3000 + "</or>" * 3000), "depth"),
        ("<html/>", "<opsa-mef>"),
        (
            '<!DOCTYPE x [<!ENTITY e SYSTEM "other.txt">]>' + tree(EVENTS + "<label>&e;</label>"),
            "entities are not expanded",
        ),
        ('<!DOCTYPE x SYSTEM "other.dtd">' + tree(EVENTS.replace("0.1", "0.&e;1")), "ntit"),
        (
            tree(EVENTS + '<xi:include xmlns:xi="http://www.w3.org/2001/XInclude" href="other.xml"/>'),
            "includes are not followed",
        ),
    ],
    ids=lambda value: value[:30] if len(value) < 70 else "",
)
def test_faults_are_named(text, message, write):
    with pytest.raises(rr.InputError, match=re.escape(message)):
        rr.run(write(text, "t.xml"))


def test_what_lies_outside_fault_trees_is_named(write):
    result = rr.run(
        write(
            tree(EVENTS).replace("</opsa-mef>", '<define-event-tree name="e"/><define-substitution/></opsa-mef>'),
            "t.xml",
        )
    )
    assert result.row("point_probability").upper == pytest.approx(0.19)
    assert ["event trees" in result.warnings[0], "substitutions" in result.warnings[1]] == [True, True]


def test_the_cooling_system_from_python():
    cooling = rr.read_open_psa(MODELS / "cooling/cooling.xml", mission_time=24)
    assert "[pump_a pump_b]" in cooling.events
    found = rr.fault_tree.analyse(cooling)
    # The diesels share an uncertain rate, which makes their joint failure likelier than its mean suggests.
    assert found.top_probability.lower - found.point_probability.upper > 4 * found.top_probability.error


def test_data_for_one_event_never_cut_it_from_a_shared_parameter(write):
    shared = (
        '<define-parameter name="p"><beta-deviate><int value="1"/><int value="9"/></beta-deviate></define-parameter>'
    )
    path = write(tree(shared + event("a", '<parameter name="p"/>') + event("b", '<parameter name="p"/>')), "t.xml")
    with pytest.raises(rr.InputError, match=r"events.a shares its distribution"):
        rr.run({"kind": "fault-tree", "tree": path, "events": {"a": {"failures": 1, "demands": 2}}})
