import gzip
import re

import numpy as np
import pytest
from helpers import MODELS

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
            "other.xml does not exist",
        ),
    ],
    ids=lambda value: value[:30] if len(value) < 70 else "",
)
def test_faults_are_named(text, message, write):
    with pytest.raises(rr.InputError, match=re.escape(message)):
        rr.run(write(text, "t.xml"))


def test_what_lies_outside_fault_trees_is_named_and_what_would_change_them_is_refused(write):
    def beside(definition):
        return write(tree(EVENTS).replace("</opsa-mef>", f"{definition}</opsa-mef>"), "t.xml")

    result = rr.run(beside("<define-consequence/>"))
    assert result.row("point_probability").upper == pytest.approx(0.19) and "consequences" in result.warnings[0]
    for name, attributes in (("substitution", 'name="s" type="delete-terms"'), ("alignment", "")):
        with pytest.raises(rr.InputError, match=f"{name} changes the probabilities"):
            rr.run(beside(f"<define-{name} {attributes}/>"))


def group_of_a_pair(model, factors):
    each = "".join(f'<factor level="{i}"><float value="{value}"/></factor>' for i, value in enumerate(factors, 1))
    return (
        '<opsa-mef><define-fault-tree name="t"><define-gate name="top"><and><basic-event name="a"/>'
        '<basic-event name="b"/></and></define-gate></define-fault-tree>'
        f'<define-CCF-group name="pair" model="{model}"><members><basic-event name="a"/><basic-event name="b"/>'
        f'</members><distribution><float value="0.1"/></distribution><factors>{each}</factors></define-CCF-group>'
        "</opsa-mef>"
    )


def test_phi_factors_must_add_up_to_one(write):
    with pytest.raises(rr.InputError, match=r"the factors of 'pair' sum to 0\.6"):
        rr.run(write(group_of_a_pair("phi-factor", [0.5, 0.1]), "t.xml"))


def test_a_system_refuses_a_tree_whose_common_causes_it_would_drop(write):
    types = {"unit": {"components": ["a", "b"], "prior": {"mean": 0.9, "strength": 2}}}
    structure = {"fault_tree": str(write(group_of_a_pair("phi-factor", [0.9, 0.1]), "t.xml"))}
    with pytest.raises(rr.InputError, match="the common-cause group 'pair'"):
        rr.run({"kind": "system", "times": [1], "structure": structure, "types": types})


@pytest.mark.slow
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


def floats(*values):
    return "".join(f'<float value="{value}"/>' for value in values)


def parameter(name, expression, unit=None):
    return f'<define-parameter name="{name}"{f" unit={unit!r}" if unit else ""}>{expression}</define-parameter>'


def single(expression, rest=""):
    return tree(event("a", expression) + rest, '<event name="a"/>')


P, T = '<parameter name="p"/>', "<system-mission-time/>"
GROUP = (
    '<define-CCF-group name="g" model="beta-factor"><members><basic-event name="a"/><basic-event name="b"/></members>'
    "<distribution>{}</distribution><factor>{}</factor></define-CCF-group>"
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            single(f"<GLM>{floats(0.01, 1e-3)}{P}{floats(24)}</GLM>", parameter("p", floats(-0.01))),
            "line 4: this GLM's argument 3, the parameter 'p', comes to -0.01",
        ),
        (
            single(f"<GLM>{floats(0.01, 1e-3)}{P}{floats(24)}</GLM>", parameter("p", f"<neg>{floats(0.01)}</neg>")),
            "comes to -0.01",
        ),
        (tree(GROUP.format(P, floats(0.5)) + parameter("p", floats(1.5))), "this distribution comes to 1.5"),
        (tree(GROUP.format(floats(0.01), P) + parameter("p", floats(1.5))), "this factor comes to 1.5"),
        (
            single(
                f'<exponential><parameter name="p" unit="hours-1"/>{T}</exponential>',
                parameter("p", floats(1e-5), "years-1"),
            ),
            "the parameter 'p' has the unit years-1, but here hours-1",
        ),
        (single(P, parameter("p", floats(0.1), "FIT")), "unit is 'FIT', which is not valid. Did you mean 'fit'?"),
        (tree(EVENTS).replace('name="top"', 'name="top" role="Private"'), "role is 'Private'"),
        (tree(EVENTS).replace('name="top"', 'name="top" Role="private"'), "no attribute Role. Did you mean 'role'?"),
        (tree(EVENTS, '<atleast min="1" max="1"><event name="a"/><event name="b"/></atleast>'), "no attribute max"),
        (tree(EVENTS, '<iff><event name="a"/></iff>'), "at least 2"),
    ],
    ids=lambda value: value[:30] if len(value) < 90 else "",
)
def test_ranges_units_and_attributes_are_checked(text, message, write):
    with pytest.raises(rr.InputError, match=re.escape(message)):
        rr.run(write(text, "t.xml"))


def test_a_range_holds_in_a_sweep_and_only_in_the_branch_that_is_taken(write):
    late = f"<exponential>{floats(1e-3)}<sub>{T}{floats(100)}</sub></exponential>"
    path = write(single(f"<ite><gt>{T}{floats(50)}</gt>{late}{floats(0.25)}</ite>"), "t.xml")
    model = {"kind": "fault-tree", "tree": path}
    assert point(model | {"mission_time": 10}) == 0.25
    assert point(model | {"mission_time": 200}) == pytest.approx(-np.expm1(-0.1))
    with pytest.raises(rr.InputError, match="argument 2 comes to -25"):
        rr.run(model | {"mission_time": 75})
    with pytest.raises(rr.InputError, match="where mission_time is 75"):
        rr.sweep(model, "mission_time", [10, 75, 200])


@pytest.mark.parametrize(
    ("unit", "time", "exponent", "warning"),
    [
        ("fit", T, 100e-9 * 50, "converted from fit"),
        ("years-1", '<system-mission-time unit="hours"/>', 100 * 50 / 8760, "converted from years-1"),
        ("years-1", floats(0.001), 0.1, "nothing is converted for the parameter 'p' (years-1)"),
        ("fit", '<system-mission-time unit="years"/>', 100e-9 * 50 * 8760, "mission time converted from years"),
        ("hours", floats(0.001), 0.1, "stands where a rate belongs"),
    ],
)
def test_units_are_converted_or_named(unit, time, exponent, warning, write):
    parameters = parameter("p", '<parameter name="q"/>') + parameter("q", floats(100), unit)
    path = write(single(f"<exponential>{P}{time}</exponential>", parameters), "t.xml")
    result = rr.run({"kind": "fault-tree", "tree": path, "mission_time": 50})
    assert result.row("point_probability").upper == pytest.approx(-np.expm1(-exponent))
    assert any(warning in one for one in [*result.warnings, *result.provenance.get("read", [])])


def test_a_file_that_converts_its_own_units_is_not_converted_twice(write):
    rate = f"<mul>{P}{floats(1e-9)}</mul>"
    result = rr.run(write(single(f"<exponential>{rate}{T}</exponential>", parameter("p", floats(100), "fit")), "t.xml"))
    assert result.row("point_probability").upper == pytest.approx(-np.expm1(-8760e-7))
    assert "used as written" in result.warnings[0]


def including(include):
    return tree(include).replace("<opsa-mef>", '<opsa-mef xmlns:xi="http://www.w3.org/2001/XInclude">')


@pytest.mark.parametrize(
    "include",
    [
        '<include file="parts/all data.xml"/>',
        '<xi:include href="parts/all%20data.xml"/>',
        '<xi:include href="parts/all data.xml" xpointer="xpointer(/opsa-mef/*)"/>',
        '<xi:include href="parts/all data.xml" xpointer="xpointer(//define-basic-event)"/>',
        '<xi:include href="parts/all data.xml" xpointer="element(/1/1)"/>',
    ],
)
def test_includes_are_followed_and_entered_in_the_provenance(include, write, tmp_path):
    (tmp_path / "parts").mkdir()
    write(f'<opsa-mef><model-data>{event("a")}<include file="../b.xml"/></model-data></opsa-mef>', "parts/all data.xml")
    write(gzip.compress(event("b", floats(0.2)).encode()), "b.xml")
    write(including(include), "t.xml")
    result = rr.run(model := write('kind = "fault-tree"\ntree = "t.xml"'))
    assert result.row("point_probability").upper == pytest.approx(0.28)
    assert set(result.provenance["inputs"]) == {"model.toml", "t.xml", "parts/all data.xml", "b.xml"}
    write("\n" + event("b", floats(2)), "b.xml")
    with pytest.raises(rr.InputError, match=r"b.xml, line 2: the value is 2"):
        rr.run(model)


@pytest.mark.parametrize(
    ("include", "message"),
    [
        ('href="../outside.xml"', "outside the model's folder"),
        ('href="link.xml"', "outside the model's folder"),
        ('href="file:///outside.xml"', "nothing is fetched"),
        ('href="https://models.example/data.xml"', "nothing is fetched"),
        ('href="t.xml"', "includes itself"),
        ('href="data.xml" parse="text"', "only XML"),
        ('href="data.xml" xpointer="xpointer(//*[count(//*)])"', "plain path"),
        ('href="data.xml" xpointer="xpointer(/none)"', "selects nothing"),
        pytest.param('href="many.xml"', "the limit is 10,000 includes", marks=pytest.mark.slow),
    ],
)
def test_includes_stay_local_and_bounded(include, message, write, tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/link.xml").symlink_to(write(f"<opsa-mef>{EVENTS}</opsa-mef>", "outside.xml"))
    write("<opsa-mef/>", "own/data.xml")
    write("<opsa-mef>" + '<include file="data.xml"/>' * 10_000 + "</opsa-mef>", "own/many.xml")
    with pytest.raises(rr.InputError, match=message):
        rr.read_open_psa(write(including(f"<xi:include {include}/>"), "own/t.xml"))


def test_gzip_is_read_within_the_size_limit(write, monkeypatch):
    packed = gzip.compress((tree(EVENTS) + " " * 5000).encode())
    assert point(write(packed, "t.xml.gz")) == pytest.approx(0.19)
    with pytest.raises(rr.InputError, match="cannot be unpacked"):
        rr.run(write(packed[:-20], "t.xml.gz"))
    monkeypatch.setattr("robrel_jax.readers.open_psa_files.MAX_BYTES", 4000)
    with pytest.raises(rr.InputError, match="unpacks to over"):
        rr.run(write(packed, "t.xml.gz"))


def test_the_model_file_may_give_undeclared_events(write):
    path = write(tree('<define-gate name="other"><basic-event name="c"/></define-gate>'), "t.xml")
    model = {"kind": "fault-tree", "tree": path, "top": "top"}
    assert point(model | {"events": {"a": 0.1, "b": 0.2, "c": 0.9}}) == pytest.approx(0.28)
    with pytest.raises(rr.InputError, match="the event 'b' is not defined"):
        rr.run(model | {"events": {"a": 0.1, "c": 0.9}})


@pytest.mark.parametrize("count", [2, 3, 4])
def test_iff_is_a_chain(count):
    states = np.indices([2] * count).reshape(count, -1)
    expected = states[0]
    for state in states[1:]:
        expected = expected == state
    gates = rr.fault_tree.from_gates({"top": {"iff": list("abcd"[:count])}})
    np.testing.assert_array_equal(rr.fault_tree.probability(gates, dict(zip("abcd", states, strict=False))), expected)


def test_xfta_spellings_and_foreign_attributes(write):
    text = single(f"<exponential>{floats(1e-5)}<mission-time/></exponential>").replace("opsa-mef", "open-psa")
    result = rr.run(write(text.replace("<open-psa>", '<open-psa author="x">'), "t.xml"))
    assert result.row("point_probability").upper == pytest.approx(-np.expm1(-0.0876))
    assert "the attribute author" in result.warnings[0]


def uniform(low, high):
    return f"<uniform-deviate>{floats(low, high)}</uniform-deviate>"


def nested_lognormal(random, n):
    sigma = np.log(random.uniform(2, 4, n)) / 1.6448536
    return random.lognormal(np.log(random.uniform(1e-3, 3e-3, n)) - sigma**2 / 2, sigma)


def nested_histogram(random, n):
    first = random.random(n) < (weight := random.uniform(1, 5, n)) / (weight + 1)
    return np.where(first, random.uniform(0, 0.1, n), random.uniform(0.1, 0.5, n))


NESTED = {
    "lognormal-deviate": (uniform(1e-3, 3e-3) + uniform(2, 4) + floats(0.95), 0.002, nested_lognormal),
    "normal-deviate": (uniform(0.2, 0.4) + floats(0.02), 0.3, lambda r, n: r.normal(r.uniform(0.2, 0.4, n), 0.02)),
    "uniform-deviate": (floats(0.1) + uniform(0.2, 0.6), 0.25, lambda r, n: r.uniform(0.1, r.uniform(0.2, 0.6, n))),
    "gamma-deviate": (uniform(1, 5) + floats(1e-3), 3e-3, lambda r, n: r.gamma(r.uniform(1, 5, n), 1e-3)),
    "beta-deviate": (floats(2) + uniform(10, 66), 0.05, lambda r, n: r.beta(2, r.uniform(10, 66, n))),
    "histogram": (
        f"{floats(0)}<bin>{floats(0.1)}{uniform(1, 5)}</bin><bin>{floats(0.5, 1)}</bin>",
        0.1125,
        nested_histogram,
    ),
}


@pytest.mark.parametrize(
    "tag", [tag if tag == "lognormal-deviate" else pytest.param(tag, marks=pytest.mark.slow) for tag in NESTED]
)
def test_a_deviate_with_uncertain_parameters_is_drawn_in_two_steps(tag, write):
    arguments, at_means, draw = NESTED[tag]
    path = write(single(f"<{tag}>{arguments}</{tag}>"), "t.xml")
    result = rr.run({"kind": "fault-tree", "tree": path, "draws": 20_000, "histogram": "scram"})
    draws = draw(np.random.default_rng(0), 10**6)
    assert result.row("point_probability").upper == pytest.approx(at_means)
    rows = [result.row("top_probability"), *(result.row("top_quantile", at=p) for p in (0.05, 0.5, 0.95))]
    for row, expected in zip(rows, [draws.mean(), *np.quantile(draws, [0.05, 0.5, 0.95])], strict=True):
        assert row.method == "sampled" and abs(row.upper - expected) < 4 * row.error


def test_a_histogram_is_refused_until_the_model_says_what_it_means(write):
    bins = f"<bin>{floats(0.9, 0.002)}</bin><bin>{floats(1, 0.5)}</bin><bin>{floats(2, 0.001)}</bin>"
    model = {"kind": "fault-tree", "tree": write(single(f"<histogram>{floats(0)}{bins}</histogram>"), "t.xml")}
    with pytest.raises(rr.InputError, match='histogram = "scram" or histogram = "standard"'):
        rr.run(model)
    assert point(model | {"histogram": "scram"}) == pytest.approx((0.002 * 0.45 + 0.5 * 0.95 + 0.001 * 1.5) / 0.503)
    result = rr.run(model | {"histogram": "standard", "quantiles": [0.3, 0.7, 0.99]})
    assert result.row("top_probability").upper == pytest.approx((0.9 * 0.002 + 0.1 * 0.5 + 0.001) / 2, rel=1e-12)
    assert [result.row("top_quantile", at=p).upper for p in (0.3, 0.7, 0.99)] == pytest.approx([0.001, 0.002, 0.5])


@pytest.mark.slow
def test_a_band_around_a_standard_histogram(write):
    bins = f"<bin>{floats(1, 0.5)}</bin><bin>{floats(4, 0.1)}</bin>"
    path = write(single(f"<histogram>{floats(0)}{bins}</histogram>"), "t.xml")
    model = {"kind": "fault-tree", "tree": path, "histogram": "standard", "band": {"power": 2}}
    row = rr.run(model).row("top_probability")
    assert (row.lower, row.upper) == pytest.approx((0.1 + 0.4 * 0.25**2, 0.1 + 0.4 * (1 - 0.75**2)), rel=1e-12)
    assert rr.check(model).agrees


def test_an_expression_is_not_refused_for_its_interval_arithmetic(write):
    standby = f"<sub>{floats(1)}<mul><exp><neg>{P}</neg></exp><add>{floats(1)}{P}</add></mul></sub>"
    root = f"<sqrt><sub>{P}<mul>{P}{P}</mul></sub></sqrt>"
    cases = (
        (standby, [0.05, 0.2], lambda x: 1 - np.exp(-x) * (1 + x)),
        (root, [0.01, 0.3], lambda x: (x - x * x) ** 0.5),
    )
    for expression, ends, exact in cases:
        path = write(single(expression, parameter("p", floats(0.1))), "t.xml")
        row = rr.run({"kind": "fault-tree", "tree": path, "parameters": {"p": ends}}).row("top_probability")
        assert (row.lower, row.upper) == pytest.approx(exact(np.array(ends)), rel=1e-6)
    path = write(single(f"<sub><mul>{P}{P}</mul>{P}</sub>", parameter("p", floats(0.1))), "t.xml")
    with pytest.raises(rr.InputError, match="comes to -"):
        rr.run({"kind": "fault-tree", "tree": path, "parameters": {"p": [0.1, 0.2]}})


@pytest.mark.slow
def test_a_band_on_a_nested_deviate_agrees_with_mcmc(write):
    path = write(single(f"<lognormal-deviate>{uniform(1e-3, 3e-3)}{floats(3, 0.95)}</lognormal-deviate>"), "t.xml")
    model = {"kind": "fault-tree", "tree": path, "band": {"power": 2}, "draws": 20_000}
    result = rr.run(model)
    assert result.row("point_probability")[3:5] == pytest.approx((1e-3 + 2e-3 / 3, 1e-3 + 4e-3 / 3))
    assert "widens only the parameter" in result.warnings[0] and rr.check(model).agrees
