"""The keys of a plant, its table of parameters, and what they replace in Open-PSA files."""

import numpy as np
import pytest
from plants import ends, moment, over_one_set, plant, records, takes

import robrel_jax as rr
from robrel_jax.kinds import load

START = records(1, 300, [0.001, 0.01], [20, 200])
RUN = records(2, 1500, [5e-4, 2e-3], [200, 2000], "exposure")
ALPHA = {"counts": [20, 1], "prior": {"mean": [[0.9, 1], [0, 0.1]], "strength": [1, 10]}}
PAIR = {"members": ["a", "b"], "parameter": "start", "alpha": ALPHA}
BASE = plant({"top": {"and": ["a", "b", "c"]}}, takes("start", "abc"), parameters={"start": START, "run": RUN})


def with_events(**events):
    return {"events": BASE["events"] | events}


def with_groups(**groups):
    return {"events": takes("start", "c"), "groups": groups}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            with_events(a={"parameter": "strat"}),
            "events.a.parameter is 'strat', which is not a parameter. Did you mean",
        ),
        (with_events(a={"parameter": "run"}), "events.a is a rate with no time"),
        (with_events(a=RUN), "events.a is a rate with no time"),
        (with_events(a={"parameter": "start", "time": 24}), "events.a.time is given for a probability"),
        (with_events(a={"probability": 0.1, "repair_time": 2}), "events.a.repair_time is given for a probability"),
        (with_events(a=RUN | {"time": 1, "test_interval": 2}), "events.a has time, test_interval"),
        (with_events(a=RUN | {"demands": 3, "time": 1}), "a rate needs just failures, exposure and prior"),
        (with_events(a={"parameter": "run", "time": -1}), "events.a.time is -1"),
        (with_events(a={"parameter": "start", "failures": 1}), "events.a.failures stands beside a parameter"),
        ({"parameters": {"start": {"parameter": "x"}, "x": {"parameter": "start"}}}, "leads back to itself"),
        (with_groups(g=PAIR, h=PAIR | {"members": ["b", "c"]}), "groups.h.members has 'b' and so has groups.g"),
        (with_groups(g=PAIR | {"members": ["a", "top"]}), "groups.g.members has 'top', which is a gate"),
        (with_groups(g=PAIR | {"members": ["a", "b", "x"]}), "groups.g.alpha.counts has 2 entries; it needs 3"),
        (with_groups(g=PAIR | {"members": list("abdefghij")}), "groups.g.members lists 9"),
        (with_groups(g=PAIR | {"alpha": ALPHA | {"counts": [1, -1]}}), "groups.g.alpha.counts.1 is -1"),
        (with_groups(g=PAIR | {"parameter": "run"}), "groups.g is a rate with no time"),
        (with_groups(g={"members": ["a", "b"], "alpha": ALPHA}), "groups.g needs each member's total"),
        ({"groups": {"g": PAIR}}, "events.a is a member of groups.g"),
        ({"sequences": {"s": {"initiator": "i"}}}, "sequences.s names no gate"),
        (
            {"sequences": {"s": {"initiator": "i", "failed": ["tpo"]}}},
            "sequences.s.failed has 'tpo', which is not a gate",
        ),
        ({"sequences": {"s": {"initiator": "i", "failed": ["top"], "worked": ["top"]}}}, "both failed and worked"),
        ({"sequences": {"s": {"initiator": "j", "failed": ["top"]}}}, "sequences.s.initiator is 'j'"),
        ({"initiators": {"i": 1, "j": 2}}, "initiators.j starts no sequence"),
        ({"initiators": {"i": START}}, "initiators.i must be a frequency"),
        (
            {"initiators": {"i": {"parameter": "run"}}} | with_events(a={"parameter": "run", "time": 1}),
            "initiators.i shares",
        ),
        ({"end_states": {"bad": ["s", "t"]}}, "end_states.bad has 't', which is not a sequence"),
        ({"end_states": {"bad": ["s", "s"]}}, "end_states.bad lists 's' twice"),
        ({"quantiles": [0.5]}, "quantiles is for a top event"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(rr.InputError) as caught:
        load(BASE | changes)
    assert message in str(caught.value)


def test_what_is_not_used_is_said():
    notes = load(
        BASE | {"mission_time": 24} | with_groups(g=PAIR | {"members": ["a", "z"]}) | {"events": takes("start", "bc")}
    ).notes
    assert [
        word in note for word, note in zip(("names: run", "'z', which no gate", "mission_time"), notes, strict=True)
    ] == [True] * 3


HEADER = "Name,Failures,Demands,Exposure (h),Prior mean low,Prior mean high,Strength min,Strength max,Value\n"


def test_a_table_gives_the_numbers_that_the_keys_do(write):
    table = write(
        HEADER + "start,1,300,,0.001,0.01,20,200,\nrun,2,,1500,5e-4,2e-3,200,2000,\nplain,,,,,,,,0.25\n", "t.csv"
    )
    events = {
        "events": {"a": {"parameter": "start"}, "b": {"parameter": "run", "time": 1}, "c": {"parameter": "plain"}}
    }
    ours, theirs = (
        load(BASE | events | {"parameters": own}).problem.inputs
        for own in (table, BASE["parameters"] | {"plain": 0.25})
    )
    assert ours.paths == theirs.paths and ours.vector.tolist() == theirs.vector.tolist()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "start,1,300,,0.001,0.01,20,200,\nstart,1,300,,0.001,0.01,20,200,",
            "row 3, parameter 'start': it was in row 2",
        ),
        ("start,1,300,,0.001,,20,200,", "row 2, parameter 'start': it has mean_lower"),
        ("start,1,300,,,,,,0.1", "or else a value alone"),
        ("start,one,300,,0.001,0.01,20,200,\nother,1,300,,0.001,0.01,20,200,", "row 2: Failures is 'one'"),
        ("start,1,,,0.001,0.01,20,200,", "row 2, parameter 'start': its failures need either demands"),
        ("start,,300,,0.001,0.01,20,200,", "row 2, parameter 'start': it has demands, but its failures are empty"),
    ],
)
def test_faults_in_a_table_are_named(write, rows, message):
    with pytest.raises(rr.InputError) as caught:
        load(BASE | {"parameters": write(HEADER + rows + "\n", "t.csv")})
    assert message in str(caught.value)


def test_a_bad_row_that_nothing_uses_does_not_stop_the_run(write):
    rows = "start,1,300,,0.001,0.01,20,200,\nspare,tbd,300,,0.001,,20,200,\n"
    study = load(BASE | {"parameters": write(HEADER + rows, "t.csv")})
    assert "parameters.start.failures" in study.problem.inputs.paths and "their names: spare." in study.notes[-1]


@pytest.mark.parametrize(("unit", "hours"), [("year", 8760), ("hour", 1)])
def test_a_lognormal_rate_may_pass_one_and_does_not_depend_on_the_unit(unit, hours):
    rate = {"lognormal": {"mean": 0.9 * hours / 8760, "error_factor": 5}}
    model = {"kind": "fault-tree", "unit": unit, "gates": {"g": {"or": ["a"]}}}
    time = {"time": 0.00274 * 8760 / hours}
    for keys in (
        {"events": {"a": rate | time}},
        {"parameters": {"r": rate}, "events": {"a": {"parameter": "r"} | time}},
    ):
        assert rr.run(model | keys).row("top_probability").upper == pytest.approx(0.002458123252, rel=1e-8)


def test_a_lognormal_is_a_rate_or_a_probability_and_not_both():
    events = {"a": {"parameter": "r", "time": 2}, "b": {"parameter": "r"}}
    model = {"kind": "fault-tree", "gates": {"g": {"or": ["a", "b"]}}, "events": events}
    with pytest.raises(rr.InputError, match="takes the lognormal 'r' as a probability, but it is a rate"):
        load(model | {"parameters": {"r": {"lognormal": {"mean": 0.1, "error_factor": 5}}}})


def open_psa(event, parameter, more=""):
    events = "".join(
        f'<define-basic-event name="{name}">{event}</define-basic-event>'
        for name in "abc"
        if name not in more.split("'")
    )
    return f"""<opsa-mef><define-fault-tree name="t">
    <define-gate name="top"><and><event name="a"/><event name="b"/><event name="c"/></and></define-gate>
    <define-gate name="idle"><event name="a"/></define-gate>{events}{parameter}{more}</define-fault-tree></opsa-mef>"""


def on(path, **more):
    return {"kind": "fault-tree", "tree": path, "initiators": BASE["initiators"], "sequences": BASE["sequences"]} | more


def test_a_parameter_replaces_that_of_an_open_psa_file(write):
    path = write(
        open_psa('<parameter name="p"/>', '<define-parameter name="p"><float value="0.5"/></define-parameter>'), "t.xml"
    )
    found = ends(rr.run(on(path, parameters={"p": START})))
    np.testing.assert_allclose(found, over_one_set(START, lambda a, b: moment(a, b, 3)), rtol=1e-7)
    with pytest.raises(rr.InputError, match=r"parameters\.P replaces no Open-PSA parameter.*Did you mean 'p'"):
        load(on(path, parameters={"P": START}))
    with pytest.raises(rr.InputError, match=r"parameters\.p is a rate with no time"):
        load(on(path, parameters={"p": RUN}))


@pytest.mark.slow
def test_a_rate_from_records_keeps_its_own_unit(write):
    event = '<exponential><parameter name="p"/><system-mission-time/></exponential>'
    path = write(
        open_psa(event, '<define-parameter name="p" unit="fit"><float value="9"/></define-parameter>'), "t.xml"
    )
    found = ends(rr.run(on(path, parameters={"p": RUN}, unit="hour", mission_time=100)))
    truth = over_one_set(RUN, lambda a, b: sum(c * (b / (b + 100 * k)) ** a for k, c in enumerate((1, -3, 3, -1))))
    np.testing.assert_allclose(found, truth, rtol=1e-6)
    with pytest.raises(rr.InputError, match=r"parameters\.p: .* has the unit fit"):
        load(on(path, parameters={"p": RUN}))
    with pytest.raises(rr.InputError, match="fit, which does not suit the records"):
        load(on(path, parameters={"p": START}))
    path.write_text(path.read_text().replace(' unit="fit"', ""))
    with pytest.raises(rr.InputError, match=r"parameters\.p is a probability, but is used with a time"):
        load(on(path, parameters={"p": START}))


@pytest.mark.slow
def test_a_group_replaces_that_of_an_open_psa_file(write):
    group = """<define-CCF-group name="g" model="beta-factor"><members><basic-event name='a'/><basic-event name='b'/>
    </members><distribution><float value="0.01"/></distribution>
    <factor><float value="0.9"/></factor></define-CCF-group>"""
    path = write(open_psa('<float value="1"/>', "", group), "t.xml")
    found = ends(rr.run(on(path, groups={"g": {"alpha": ALPHA, "testing": "staggered"}})))

    def both(a, b):
        return 0.01 * moment(a, b, 1) + 1e-4 * moment(a, b, 0, 2) - 1e-6 * moment(a, b, 1, 2)

    np.testing.assert_allclose(found, over_one_set(records(1, 21, [0, 0.1], [1, 10]), both), rtol=1e-7)
    with pytest.raises(rr.InputError, match=r"groups\.h\.members has 'a' and so has groups\.g"):
        load(on(path, groups={"h": {"members": ["a", "c"], "alpha": ALPHA, "probability": 0.1}}))


def test_a_shared_distribution_with_no_spread_is_its_one_value(write):
    point = '<uniform-deviate><float value="0.01"/><float value="0.01"/></uniform-deviate>'
    event = '<exponential><parameter name="p"/><float value="10"/></exponential>'
    path = write(open_psa(event, f'<define-parameter name="p">{point}</define-parameter>'), "t.xml")
    np.testing.assert_allclose(ends(rr.run(on(path))), -(np.expm1(-0.1) ** 3), rtol=1e-12)
