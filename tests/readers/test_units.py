"""One rule for every reader: known units are converted and said, and those that cannot be are refused."""

import math

import pytest

import robrel_jax as rr
from robrel_jax.errors import listening
from robrel_jax.kinds import load
from robrel_jax.readers import units

SEAL = {"kind": "system", "times": [2], "types": {"seal": {"prior": {"mean": [0.1, 0.9], "strength": [1, 2]}}}}
ONE_EVENT = {"kind": "fault-tree", "gates": {"top": {"or": ["a"]}}, "events": {"a": {"parameter": "run"}}}
MISSION = "<system-mission-time/>"
RATE = '<parameter name="rate"/>'


def csv(text):
    return text.replace(" / ", "\n") + "\n"


@pytest.mark.parametrize(
    ("stated", "wanted", "size"),
    [
        ("h", "year", 1 / 8760),
        ("Hours", "thousand hours", 1e-3),
        ("10^6 h", "1,000 hours", 1e3),
        ("per year", "operating hours", 8760),
        ("reactor-years", "yr", 1),
        ("fit", "hours-1", 1e9),
        ("miles", "km", 1.609344),
        ("kWh", "MWh", 1e-3),
        ("k€", "EUR", 1e3),
        ("$", "USD", 1),
        ("hours", "customer hours", 1),
    ],
)
def test_sizes(stated, wanted, size):
    assert units.size_in(stated, wanted) == pytest.approx(size)


@pytest.mark.parametrize(
    ("stated", "wanted"),
    [("hours", "cycles"), ("€", "USD"), ("hours", "Stunden"), ("hours", "thousand customer hours")],
)
def test_what_cannot_be_converted(stated, wanted):
    with pytest.raises(rr.InputError, match="cannot be converted"):
        units.size_in(stated, wanted)


@pytest.mark.parametrize(
    "text",
    [
        "time (hours),failed / 8760,1 / 17520,0",
        "Time [h],failed / 8760,1 / 17520,0",
        "hours,failed / 8760,1 / 17520,0",
        "age_days,failed / 365,1 / 730,0",
        "hours (thousands),failed / 8.76,1 / 17.52,0",
        "time,failed / h,- / 8760,1 / 17520,0",
        "time,failed / 8760 h,1 / 730 days,0",
        "time,failed / 8760:00,1 / 17520:00,0",
        "time,unit,failed / 12,months,1 / 2,years,0",
        "failures (h),suspensions (days) / 8760,730",
    ],
)
def test_lives_are_converted_and_the_line_says_so(text, write):
    study = load(SEAL | {"unit": "year", "tests": write(csv(text), "t.csv")})
    assert study.problem.fixed.records[0].times.tolist() == [1, 2]
    assert "converted from" in study.source.accounts[0] and "to year" in study.source.accounts[0]


def test_lives_that_cannot_be_converted_are_refused(write):
    with pytest.raises(rr.InputError, match="'cycles' cannot be converted to the model's unit, 'year'"):
        load(SEAL | {"unit": "year", "tests": write("time (cycles)\n5\n", "t.csv")})


def test_the_tables_of_a_model_with_no_unit_must_agree(write):
    priors = write("time (years),mean_lower,mean_upper,strength_lower,strength_upper\n0,0.1,0.9,1,2\n", "p.csv")
    model = SEAL | {"tests": write("time (h)\n8760\n", "t.csv"), "types": {"seal": {"prior": priors}}}
    with pytest.raises(rr.InputError, match=r"mixes units: 'time \(h\)' of t.csv has 'h', and .* of p.csv has 'years'"):
        load(model)
    assert load(model | {"unit": "day"}).problem.fixed.records[0].times.tolist() == [365]


def test_a_repair_log_and_losses(write):
    log = {"kind": "power-law", "unit": "year", "end": 3, "prior": {"count": 2, "shape": 1}}
    assert rr.run(log | {"data": write("time (h)\n8760\n17520\n", "t.csv")}).rows == rr.run(log | {"data": [1, 2]}).rows
    dated = log | {"start": "2020-01-01", "end": "2021-01-01", "between_failures": True}
    assert rr.run(dated | {"data": write("gap (h)\n48\n240\n", "t.csv")}).rows == rr.run(dated | {"data": [2, 10]}).rows
    risk = {"kind": "risk", "unit": "MWh", "support": [0, 10]}
    assert rr.run(risk | {"data": write("loss (kWh)\n500\n2500\n", "t.csv")}).rows == (
        rr.run(risk | {"data": [0.5, 2.5]}).rows
    )


@pytest.mark.parametrize(
    "text",
    [
        "name,failures,exposure,unit,mean,strength / run,2,10,years,0.2,5",
        "name,failures,exposure (years),mean,strength / run,2,10,0.2,5",
        "name,failures,exposure,mean,strength / run,2,10 y,0.2,5",
        "name,failures,exposure (h),mean (per year),strength (days) / run,2,87600,0.2,1825",
        "name,failures,demands,exposure,unit,mean,strength / run,2,,10,years,0.2,5 / start,1,50,,demands,0.2,5",
    ],
)
def test_the_whole_row_of_a_rate_is_converted(text, write):
    model = ONE_EVENT | {"unit": "hour", "mission_time": 24, "parameters": write(csv(text), "t.csv")}
    assert rr.run(model).row("top_probability").upper == pytest.approx(1 - (1 + 24 / 131_400) ** -3, rel=1e-9)


def test_a_probability_beside_rates_is_not_converted_and_a_value_must_say_that_it_is_a_rate(write):
    def value_of_a(rows, **time):
        table = write("name,failures,demands,exposure,unit,mean,strength,value\n" + rows, "t.csv")
        model = ONE_EVENT | {"unit": "hour", "parameters": table, "events": {"a": {"parameter": "run"} | time}}
        return rr.run(model).row("point_probability").upper

    assert value_of_a("run,1,10,,years,0.1,5,\nother,2,,10,years,0.2,5,\n") == pytest.approx(0.1)
    assert value_of_a("run,,,,per year,,,0.5\n", time=8760) == pytest.approx(-math.expm1(-0.5))
    with pytest.raises(rr.InputError, match="row 2: its value has the unit 'years', which is not clear"):
        value_of_a("run,,,,years,,,0.5\n", time=8760)


def test_a_batch_table(write):
    model = {"kind": "failure-rate", "unit": "year", "failures": 1, "exposure": 1, "prior": {"mean": 1, "strength": 1}}
    table, said = write("id,exposure (hours),prior.mean\na,17520,0.001 /day\n", "t.csv"), []
    with listening(said.append):
        mean = rr.run_batch(model, table).filter(quantity="mean")["upper"].item()
    assert mean == pytest.approx((1 + 0.365) / 3) and "'exposure (hours)' converted from hours to year" in said[0]
    with pytest.raises(rr.InputError, match="state its unit in its header"):
        rr.run_batch(model, write("id,exposure,unit\na,17520,hours\n", "t.csv"))


@pytest.fixture
def exponent(write):
    """Gives −log(1 − P) at the inputs' means, for an event with this expression and a parameter `rate`."""

    def exponent(value, stated_unit, expression=f"<exponential>{RATE}{MISSION}</exponential>", **keys):
        attribute = f' unit="{stated_unit}"' if stated_unit else ""
        text = f"""<opsa-mef><define-fault-tree name="t"><define-gate name="top"><event name="a"/></define-gate>
        <define-basic-event name="a">{expression}</define-basic-event>
        <define-parameter name="rate"{attribute}><float value="{value}"/></define-parameter>
        </define-fault-tree></opsa-mef>"""
        result = rr.run({"kind": "fault-tree", "tree": write(text, "t.xml")} | keys)
        return -math.log1p(-result.row("point_probability").upper)

    return exponent


@pytest.mark.parametrize(("value", "stated_unit"), [(1e-5, "hours-1"), (1e-5, None), (0.0876, "years-1"), (1e4, "fit")])
def test_a_year_s_mission_is_a_year_in_any_unit(exponent, value, stated_unit):
    records = {"rate": {"failures": 0, "exposure": 5, "prior": {"mean": 0.1752, "strength": 5}}}
    missions = [{}, {"unit": "year"}, {"unit": "year", "mission_time": 1}, {"unit": "day", "mission_time": 365}]
    for keys in [*missions, {"unit": "year", "mission_time": 1, "parameters": records}]:
        assert exponent(value, stated_unit, **keys) == pytest.approx(0.0876, rel=1e-9)


def test_a_file_s_rate_meets_the_time_of_a_model_s_event(exponent):
    events = {"a": {"parameter": "rate", "time": 1}}
    assert exponent(1e4, "fit", unit="year", events=events) == pytest.approx(0.0876)
    with pytest.raises(rr.InputError, match="is in fit, and the model has no unit"):
        exponent(1e4, "fit", events=events)


def test_a_plain_value_is_in_the_unit_of_the_parameter_that_it_replaces_or_else_in_the_model_s(exponent):
    keys = {"unit": "year", "mission_time": 1}
    assert exponent(1, "hours-1", parameters={"rate": 1e-5}, **keys) == pytest.approx(0.0876)
    assert exponent(1, None, parameters={"rate": 0.0876}, **keys) == pytest.approx(0.0876)


def test_a_mission_that_cannot_be_converted_or_is_unclear_is_refused(exponent):
    with pytest.raises(rr.InputError, match="'cycles', which cannot be converted"):
        exponent(1e-5, "hours-1", unit="cycles", mission_time=100)
    with pytest.raises(rr.InputError, match="not clear in which unit they take the mission time"):
        exponent(0.1, "years-1", f"<mul>{RATE}{MISSION}</mul>", unit="year", mission_time=1)
