"""Tables of lives, of repairs and of losses mean what they say, in every usual layout, and say what was read."""

import json
import re
import tomllib

import lxml.html
import numpy as np
import pandas as pd
import pytest
from examples import example

import robrel_jax as rr
from robrel_jax.kinds import load

SYSTEM = {
    "kind": "system",
    "times": [250, 450],
    "structure": {"edges": [["s", "a"], ["a", "t"]]},
    "types": {"part": {"components": ["a"], "prior": {"mean": [0.01, 0.99], "strength": [1, 2]}}},
}
# Earliest time, latest time, failed, count.
LIVES = [(110, 110, 1, 1), (240, 240, 1, 2), (300, 300, 0, 4), (420, 420, 1, 1), (500, 500, 0, 12)]
INSPECTED = [(0, 100, 1, 1), (200, 300, 1, 2), (300, 300, 0, 4), (420, 420, 1, 1), (500, 500, 0, 12)]
REPAIRS = example("power-law", {"end": 1000, "forecast": [1200]})
AGES = [400, 650, 810, 900, 960]


def csv(text):
    return text.replace(" / ", "\n") + "\n"


def coded(header, failed, suspended):
    return " / ".join([header, *(f"{time},{failed if flag else suspended},{count}" for time, _, flag, count in LIVES)])


@pytest.fixture
def lives(write):
    def read(text, **keys):
        study = load(SYSTEM | {"tests": write(csv(text), "t.csv")} | keys)
        (one,) = study.problem.fixed.records
        records = zip(one.times, one.times if one.upper is None else one.upper, one.failed, one.counts, strict=True)
        return sorted(record for record in records if record[3]), " ".join(study.notes)

    return read


@pytest.mark.parametrize(
    "text",
    [
        coded("time,failed,count", 1, 0),
        coded("time,censored,count", 0, 1),
        coded("time,censored,count", "F", "S"),
        coded("time,suspended,count", "F", "C"),
        coded("time,censored,count", "F", "T"),
        coded("time,failed,count", "T", "F"),
        coded("time,censored,count", "no", "yes"),
        coded("time,failed,count", "Failed", "Right-censored"),
        coded("time,status,count", "Repair", "End"),
        coded("Hours,State,Qty", "Failed", "Suspended"),
        coded("Time (h),Outcome,Frequency", "FAIL", "no failure"),
        coded("Betriebsstunden,Befund,n", "F", "S"),
        coded("time,type,count", "Failure", "Suspension"),
        coded("event time,censor code,number of events", "F", "C"),
        coded("event time,censor code,number of events", 0, 1),
        coded("x,c,n", 0, 1),
        coded("time,right_censored,count", "False", "True"),
        coded("failures,censored,count", 0, 1),
        "time,failed,censored,count / 110,1,0,1 / 240,1,0,2 / 300,0,1,4 / 420,1,0,1 / 500,0,1,12",
        "time,failed,censored,n / 110,1,0,1 / 240,1,0,2 / 300,0,1,4 / 420,1,0,1 / 500,0,1,12",
        coded("time,status,count", "Ｆａｉｌｅｄ", "Susp."),
        "time,failed,suspended / 110,1,0 / 240,2,0 / 300,0,4 / 420,1,0 / 500,0,12",
        "inspection,Number Failed,Number Suspended / 110,1,0 / 240,2,0 / 300,0,4 / 420,1,0 / 500,0,12",
        "Number in State,State F or S,State End Time,Subset ID / 1,F,110,A / 2,F,240,A / 4,S,300,A / 1,F,420,A / "
        "12,S,500,A",
        "failures,number of failures,right censored,number of right censored / 110,1,300,4 / 240,2,500,12 / 420,1,,",
        "time,failed,count,entry / 110,1,1,0 / 240,1,2,0 / 300,0,4,0 / 420,1,1,0 / 500,0,12,0",
    ],
    ids=lambda text: text[:45],
)
def test_layouts_of_the_same_lives(text, lives):
    assert lives(text) == (LIVES, "")


@pytest.mark.parametrize(
    "text",
    [
        "lower,upper,count / ,100,1 / 200,300,2 / 300,,4 / 420,420,1 / 500,inf,12",
        "time,upper,failed,count / 0,100,1,1 / 200,300,1,2 / 300,,0,4 / 420,420,1,1 / 500,NA,0,12",
        "xl,xr,c,n / 100,100,-1,1 / 200,300,2,2 / 300,300,1,4 / 420,420,0,1 / 500,500,1,12",
        "time,time2,status,count / 100,,Left censored,1 / 200,300,Interval censored,2 / "
        "300,,Right censored,4 / 420,,Failed,1 / 500,,S,12",
        "Number in State,Last Inspected,State F or S,State End Time / 1,0,F,100 / 2,200,F,300 / "
        "4,200,S,300 / 1,420,F,420 / 12,500,S,500",
        'x,c,n / 100,-1,1 / "[200, 300]",2,2 / 300,1,4 / 420,0,1 / 500,1,12',
        "lower,upper,failed,suspended / 0,100,1,0 / 200,300,2,0 / 300,400,0,4 / 420,420,1,0 / 500,,0,12",
    ],
    ids=lambda text: text[:40],
)
def test_layouts_of_inspections(text, lives):
    assert lives(text) == (INSPECTED, "")


def test_surpyvals_counts_are_never_serial_numbers(lives):
    assert lives("x,c,n / 5,0,1 / 6,0,2 / 7,1,3") == ([(5, 5, 1, 1), (6, 6, 1, 2), (7, 7, 0, 3)], "")


def test_lists_of_times(lives):
    assert lives("right censored / 300 / 500")[0] == [(300, 300, 0, 1), (500, 500, 0, 1)]
    assert lives("failures / 300 / 500")[0] == [(300, 300, 1, 1), (500, 500, 1, 1)]
    both = [(110, 110, 1, 1), (300, 300, 0, 1), (400, 400, 0, 1), (500, 500, 0, 1)]
    assert lives("failures,right censored / 110,300 / ,400 / ,500")[0] == both
    assert lives("id,failures,right censored / 1,110,300 / 2,,400 / 3,,500")[0] == both


def test_the_keys_name_columns_and_flags(lives):
    text = coded("Alter,Code,Stück", "X", "ok")
    named = {"time": "alter", "failed": "Code", "count": "Stück"}
    assert lives(text, columns=named, failed_values=["x"]) == (LIVES, "")
    assert lives(text, columns={"time": "Alter", "count": "Stück"}, failed_values="X") == (LIVES, "")
    assert lives(coded("time,status,count", 1, 2), failed_values=[1]) == (LIVES, "")
    assert lives(coded("time,cens,count", 0, 1), columns={"censored": "cens"}) == (LIVES, "")
    assert lives(coded("time,failed,number", 1, 0), columns={"count": "number"}) == (LIVES, "")
    assert lives("time,entry / 5,2", columns={"unused": ["entry"]}) == ([(5, 5, 1, 1)], "")
    assert "never holds" in lives(text, columns=named, failed_values=["Y"])[1]
    found, warnings = lives(coded("time,failed,count", 1, 0) + " / ,1,1 / 7,,1", skip_empty=True)
    assert found == LIVES and "2 rows with an empty cell skipped" in warnings


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        (coded("time,status,count", 2, 1), LIVES, "'status' was read as in R"),
        (coded("time,failed,number", 1, 0), LIVES, "'number' was taken for counts"),
        ("time,upper,failed / 1,2,1 / 5,,1", [(1, 2, 1, 1), (5, 5, 1, 1)], "row 3 has one time only"),
        ("time,failed / 5,F", [(5, 5, 1, 1)], "could mean false"),
        ("time,part / 5,a / 5,a / 5,b", [(5, 5, 1, 1)] * 3, "may hold the names of systems: 'part'"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_could_change_the_meaning_is_a_warning(text, expected, warning, lives):
    found, warnings = lives(text)
    assert found == expected and warning in warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (coded("time,cens,count", 1, 0), "could mean failed or censored"),
        (coded("time,failed,count", 2, 1), "row 2: failed is '2'"),
        ("time,status / 1,0 / 2,1 / 3,2", "row 4: status is '2'"),
        ("time,status / 1,T / 2,F / 3,S", "false beside T, but failed beside 's'"),
        ("time,censor code / 1,F / 2,C / 3,X", "row 4: censor code is 'X'"),
        ("time,failed,censored / 1,yes,yes", "row 2: its two flags disagree"),
        ("time,failures / 1,1 / 2,0", "a suspended unit, or no unit"),
        ("load,failures,right censored / 7,110,300 / 7,240,500", "could hold times or counts"),
        ("failures,right censored / 110,300 / ,400 / 240,500", "row 3: failures is missing"),
        ("time,status / 5,interval censored", "needs two times"),
        ("lower,upper / 5,4", "runs from 5 down to 4"),
        ("lower,upper,failed / 4,5,0", "has not failed has two times"),
        ("lower,upper,count / 1,2,1 / ,,1", "both ends are missing"),
        ("lower,upper / 1 h,2 days", "mixes units"),
        ("start,stop,event / 0,5,1 / 2,6,0", "columns.time"),
        ("hours,cycles / 5,6", "columns.time"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_ambiguous_or_impossible_is_refused(text, message, lives):
    with pytest.raises(rr.InputError, match=re.escape(message)):
        lives(text)


def test_an_interval_is_its_start_for_the_lower_bound_and_its_end_for_the_upper(write):
    times = [50, 100, 200, 250, 300, 450]
    model = SYSTEM | {"times": times, "reliability_levels": [0.9]}
    model["tests"] = write(csv("lower,upper,count / ,100,1 / 200,300,2 / 300,,4 / 420,420,1 / 500,,12"), "t.csv")
    result = rr.run(model)
    for time, least, most in zip(times, [19, 19, 17, 17, 17, 12], [20, 19, 19, 19, 17, 16], strict=True):
        expected = min((least + 0.01 * n) / (20 + n) for n in (1, 2)), max((most + 0.99 * n) / (20 + n) for n in (1, 2))
        assert result.row("reliability", at=time)[3:5] == pytest.approx(expected)
    assert result.row("time_to_reliability")[3:5] == (0, 300)
    with pytest.raises(rr.InputError, match="needs exact times"):
        load(model | {"censoring": "independent"})


@pytest.mark.slow
def test_intervals_in_python_and_in_the_check(write):
    import jax

    signature, prior = rr.system.signature("a", {"part": ["a"]}), {"part": rr.PriorSet(0.5, 2.0)}

    def bounds(counts, upper):
        tests = {"part": rr.system.Tests(np.array([0, 2, 3.0]), np.array([1, 1, 0]), counts, upper)}
        found = rr.system.reliability(signature, [2.5], prior, tests).reliability
        return found.lower[0], found.upper[0]

    counts, upper = np.array([1.0, 2, 5]), np.array([1, 4, np.nan])
    assert bounds(counts, upper) == jax.jit(bounds)(counts, upper) == pytest.approx((0.6, 0.8))
    assert jax.grad(lambda counts: bounds(counts, upper)[1])(counts) == pytest.approx([-0.08, 0.02, 0.02])
    with pytest.raises(rr.InputError, match="upper time, 1, is before its time, 2"):
        bounds(counts, [1, 1, 1])
    assert rr.check(SYSTEM | {"tests": write(csv("lower,upper,count / 200,300,3 / 500,,5"), "t.csv")}).agrees


def test_every_run_says_what_it_read(robrel, write, tmp_path):
    write(csv("Hours,State,Count,Site / 110,F,4,<b> / 500,S,16,y"), "t.csv")
    model = write(
        'kind = "system"\ntimes = [250, 450]\ntests = "t.csv"\nstructure.edges = [["s", "a"], ["a", "t"]]\n'
        'types.part = { components = ["a"], prior = { mean = ["0.01", "0.99"], strength = [1, 2] } }'
    )
    line = (
        "t.csv: 20 units: 4 failed, 16 suspended (time from 'Hours', flag from 'State' with 'F' for a failure, "
        "count from 'Count'); not used: 'Site'"
    )
    code, out, errors = robrel("run", model, "--json", "--out", tmp_path)
    assert code == 0 and f"read: {line}\n" in errors and json.loads(out)["provenance"]["read"] == [line]
    assert json.loads(out)["results"][0]["upper"] == pytest.approx((16 + 2 * 0.99) / 22)
    assert lxml.html.parse(tmp_path / "report.html").xpath("//*[@id='read']//li/text()") == [line]


@pytest.fixture
def log(write):
    def read(text, **keys):
        study = load(
            {
                key: value
                for key, value in (REPAIRS | {"data": write(csv(text), "t.csv")} | keys).items()
                if value is not None
            }
        )
        numbers = study.problem.numbers.log
        return sorted(numbers.times[numbers.seen > 0]), sorted(numbers.ends), " ".join(study.notes)

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time,status / 400,F / 650,F / 810,F / 900,F / 960,F / 1000,S", {"column": "time"}),
        ("unit,time,event / A,400,Repair / A,650,Repair / A,810,Repair / A,900,Repair / A,960,Repair / A,1000,End", {}),
        ("System ID,Event,Time to Event / 1,F,400 / 1,F,650 / 1,F,810 / 1,F,900 / 1,F,960 / 1,E,1000", {"end": None}),
        ("time,censored / 400,0 / 650,0 / 810,0 / 900,0 / 960,0 / 1000,1", {"end": None}),
        ("time,unit / 400,h / 650,hours / 810,h / 900,Hrs / 960,h", {}),
        ("time / 400 / 250 / 160 / 90 / 60", {"between_failures": True}),
        ("time,event / 400,1 / 250,1 / 160,1 / 90,1 / 60,1 / 40,0", {"between_failures": True, "end": None}),
        ("time / 960 / 900 / 810 / 650 / 400", {"between_failures": False}),
        ("t,what / 400,CM / 650,CM / 810,CM / 900,CM / 960,CM / 1000,sold", {"failed_values": ["CM"], "end": None}),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_layouts_of_one_repair_log(text, keys, log):
    assert log(text, **keys) == (AGES, [1000], "")


def test_counts_fleets_and_gaps_in_a_log(log):
    assert log("time,n / 400,2 / 650,1", columns={"count": "n"}) == ([400, 400, 650], [1000], "")
    fleet = "engine,days,event / A,400,1 / B,300,1 / A,500,0 / B,100,1 / B,50,0"
    assert log(fleet, between_failures=True, end=None) == ([300, 400, 400], [450, 900], "")
    fleet = "engine,time / A,400 / B,300"
    assert log(fleet, columns={"system": "engine"}) == ([300, 400], [1000, 1000], "")
    assert log("Time between failures (h) / 400 / 250")[0] == [400, 650]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time / 700 / 250 / 160", "are out of order"),
        ("pump,time / A,400 / B,500 / A,650", "may hold the names of systems: 'pump'"),
        ("unit,time / A,400 / B,800 / B,300", "the times of B are out of order"),
    ],
)
def test_what_could_change_a_log_is_a_warning(text, warning, log):
    assert warning in log(text, column="time")[2]


@pytest.mark.parametrize("text", ["time / 400 / 250 / 160", "unit,time / A,400 / B,500 / B,300"])
def test_times_that_could_be_ages_or_gaps_are_refused_until_the_model_says_which(text, log):
    with pytest.raises(rr.InputError, match="set between_failures = true"):
        log(text)
    assert max(log(text, between_failures=False)[0]) <= 500 < max(log(text, between_failures=True)[0])


@pytest.mark.slow
def test_listed_and_batched_times_between_failures_equal_their_ages():
    gaps = np.diff(AGES, prepend=0).tolist()
    expected = [row.upper for row in rr.run(REPAIRS | {"data": AGES})]
    model = REPAIRS | {"data": gaps, "between_failures": True}
    assert [row.upper for row in rr.run(model)] == pytest.approx(expected)
    with pytest.raises(rr.InputError, match="out of order"):
        load(REPAIRS | {"data": gaps})
    with pytest.raises(rr.InputError, match=r"data.4 is a failure at 960, after end, 950"):
        load(model | {"end": 950})


@pytest.mark.slow
def test_a_long_batch_table_is_read_as_a_single_one():
    expected = rr.run(REPAIRS | {"data": AGES}).row("shape").upper
    gaps = {"id": ["a"] * 5, "time": np.diff(AGES, prepend=0)}
    flagged = {"id": ["a"] * 6, "time": [*AGES, 1000], "status": list("FFFFFS")}
    for keys, table in (({"between_failures": True}, gaps), ({"end": 1100}, flagged)):
        found = rr.run_batch(REPAIRS | keys, table).filter(quantity="shape")
        assert found["upper"].item() == pytest.approx(expected) and found["warning"].item() is None
    assert "out of order" in rr.run_batch(REPAIRS, gaps)["problem"][0]


def test_dates_with_short_years_follow_the_start(log):
    times, _, _ = log("date / 15/03/65 / 15-Mar-66", start="1965-03-14", end="1970-01-01", forecast=[])
    assert times == [-1753, -1388]


def test_a_count_and_a_flag_in_a_table_of_losses(write):
    def read(text, **keys):
        study = load({"kind": "risk", "support": [0, 100], "data": write(csv(text), "t.csv")} | keys)
        return study.source.accounts[0], " ".join(study.notes)

    text = "downtime,count / 0,97 / 10,2 / 50,1"
    with pytest.raises(rr.InputError, match=r'columns\.count = "count"'):
        read(text, column="downtime")
    line = "t.csv: 100 values, from 0 to 50 (count from 'count', value from 'downtime')"
    assert read(text, columns={"count": "count"}) == read(text, counts="count") == (line, "")
    assert "2 values, from 0 to 1" in read("result / pass / fail", failed_values=["fail"])[0]
    assert "the sum of those above" in read("loss / 1 / 2 / 4 / 7")[1]
    with pytest.raises(rr.InputError, match=r"column is 'count', but columns.value is 'downtime'"):
        read(text, column="count", columns={"value": "downtime"})


def test_series_are_paired_by_their_labels():
    failures, exposure = pd.Series({"a": 1, "b": 8}), pd.Series({"b": 4.0, "a": 10.0})
    prior = rr.PriorSet(rr.Interval(pd.Series({"b": 0.5, "a": 0.2}), pd.Series({"a": 0.3, "b": 3})), 2)
    found = rr.conjugate.failure_rate(failures, exposure=exposure, prior=prior)
    np.testing.assert_allclose([found.lower, found.upper], [[1.4 / 12, 9 / 6], [1.6 / 12, 14 / 6]])
    tree = rr.fault_tree.from_gates({"top": {"and": ["x", "y"]}})
    np.testing.assert_allclose(rr.fault_tree.probability(tree, {"x": failures / 10, "y": exposure / 10}), [0.1, 0.32])
    box = rr.bis.probability_box(exposure, [5], support=(0, 10), counts=failures)
    assert box.lower == pytest.approx(0.8)
    study = load({"kind": "risk", "support": [0, 10], "data": exposure, "counts": failures})
    assert study.problem.spec.counts == [8, 1]
    with pytest.raises(rr.InputError, match="repeated labels"):
        rr.conjugate.failure_rate(
            pd.Series([1, 2, 3], list("aab")), pd.Series([1, 2, 3], list("aba")), rr.PriorSet(1, 1)
        )
    with pytest.warns(rr.RobrelWarning, match="only some of their labels"):
        rr.conjugate.failure_rate(failures, pd.Series({"c": 1, "a": 2}), rr.PriorSet(1, 1))


@pytest.mark.parametrize(
    ("text", "said", "not_advised"),
    [
        ("L,U,T / 120,130,10 / 90,inf,15", 'add the line: columns.unused = ["L", "U"]', "columns.count"),
        ("time,failed,tested / 100,0,20 / 200,1,20", "the units found failed, with the flag L", "columns.count"),
        ("time,failed,units inspected / 100,0,20 / 200,1,25", "give each inspection two rows", "columns.count"),
        ("x,c,n,tr / 60,0,2,240 / 100,0,3,240", '"tr" looks like right truncation', "columns.upper"),
        ("time,Temperatur / 5,80 °C / 6,120 °C", 'columns.unused = ["Temperatur"]', "columns.count"),
        ("time,Anzahl / 5,1 / 6,7", "no role takes 'Anzahl'", "columns.upper"),
        ("number,time / 1,5 / 2,6 / 3,7", 'columns.count = "number"', "columns.upper"),
        ("number,time / 1041,5 / 2210,6 / 1187,7", 'columns.count = "number"', "columns.upper"),
        ("time,removed / 5,yes / 6,no", 'columns.failed = "removed"', "columns.count"),
        ("time,mode / 5,wear / 6,Censored", 'columns.failed = "mode"', "columns.count"),
        (
            " / ".join(["time,alter", *(f"{50 + i},{3 * i}" for i in range(12))]),
            "no role takes 'alter'",
            "columns.count",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_a_column_that_no_role_takes_is_refused_until_it_is_listed(text, said, not_advised, lives):
    with pytest.raises(rr.InputError) as caught:
        lives(text)
    message = str(caught.value)
    assert said in message and not_advised not in message
    assert lives(text, **tomllib.loads(message.rpartition("add the line: ")[2]))[0]


@pytest.mark.parametrize(
    "text",
    [
        "k,time / 1,5 / 2,6 / 3,7",
        "k,time / 2,5 / 0,6 / 1,7",
        "Serial no,time / 1041,5 / 2210,6 / 1187,7",
        "time,seen on,remark / 5,2024-01-05,fine / 6,2024-02-01,12 / 7,2024-03-01,worn",
    ],
)
def test_numbers_of_rows_dates_and_remarks_need_no_role(text, lives):
    assert lives(text)[0] == [(time, time, 1, 1) for time in (5, 6, 7)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,count / 400,1 / 650,3", 'columns.count = "count"'),
        ("time,load / 400,80 / 650,30", 'columns.unused = ["load"]'),
        ("engine,time / A,400 / B,500 / A,650", 'columns.system = "engine"'),
        ("time,status / 400,open / 500,closed", 'columns.failed = "status"'),
    ],
)
def test_a_column_of_a_log_that_no_role_takes_is_refused(text, said, log):
    with pytest.raises(rr.InputError, match=re.escape(said)):
        log(text, column="time")


def test_late_entry_is_refused_for_a_nonparametric_type(lives):
    with pytest.raises(rr.InputError, match="have entry ages, but a nonparametric type"):
        lives("time,failed,entry / 11,1,10")
    assert lives("time,failed,entry / 11,1,0")[0] == [(11, 11, 1, 1)]
