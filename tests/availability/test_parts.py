"""Independent parts with no joint chain, against that chain and against closed forms."""

import numpy as np
import pytest
from repairs import FIGURES, System, assert_encloses, ends, random_system

import robrel_jax as rr
from robrel_jax.availability import layout, network

TIMES = [0, 1e-7, 0.01, 0.7, 40, 1e9]
POWERS = [((-1, 0), (2, 3)), ((-1, 0), (5, 6)), ((0, 0.3), (0, 0.3)), ((-6, 2), (-4, 6)), ((1, 2), (-9, -8))]
pytestmark = pytest.mark.filterwarnings("ignore:With this many", "ignore:The system never depends")


def in_parts(monkeypatch, system):
    with monkeypatch.context() as patch:
        patch.setattr(layout, "MAX_JOINT", 0)
        return system.analyse(times=TIMES)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_the_unavailability_is_exact_and_the_rest_is_enclosed(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 4, *POWERS[seed % 5], groups=0)
    cuts = [rng.choice(4, rng.integers(1, 4), replace=False).tolist() for _ in range(rng.integers(1, 5))]
    system = system._replace(cuts=cuts, groups=[(rng.choice(4, 2, replace=False).tolist(), system.failure[0] / 5)])
    system.failure[1, 0] *= seed % 3 > 0
    found, exact = in_parts(monkeypatch, system), system.analyse(times=TIMES)
    for name in FIGURES:
        assert_encloses(found, exact, name)
    for name in ("unavailability", "unavailability_at"):
        np.testing.assert_allclose(ends(getattr(found, name)), ends(getattr(exact, name)), rtol=1e-12)
        assert getattr(found, name).method == "exact"


@pytest.mark.slow
def test_blocks_in_series_are_enclosed_closely_and_ranked_alike(monkeypatch):
    """The first block is a single component or two in series, so one of its branches skips a part."""
    system = random_system(np.random.default_rng(0), 6, (-1, 0), (3, 4), groups=0)
    system = system._replace(cuts=[[0, 1], [0, 2], [3, 4], [5]], groups=[([3, 4], (1e-3, 2e-3))])
    found, exact = in_parts(monkeypatch, system), system.analyse(times=TIMES)
    for name in FIGURES:
        assert_encloses(found, exact, name)
        np.testing.assert_allclose(ends(getattr(found, name)), ends(getattr(exact, name)), rtol=2e-3)
    np.testing.assert_allclose(found.imprecision_share, exact.imprecision_share, atol=1e-3)


def test_a_thousand_in_series_have_their_closed_forms():
    rng, times = np.random.default_rng(0), np.array([1e-3, 40])
    failure, repair = 1e-9 * rng.uniform(1, 2, (1000, 1)) * [1, 2], 1e6 * rng.uniform(1, 2, (1000, 1)) * [1, 3]
    found = System([[i] for i in range(1000)], failure, repair).analyse(times=times)
    down, total = failure / (failure + repair[:, ::-1]), failure.sum(axis=0)
    unreliability = -np.expm1(-np.outer(total, times))
    expected = down.sum(axis=0), total, 1 / total[::-1], np.outer(down.sum(axis=0), [1, 1]), unreliability
    assert expected[0][0] < 1e-12
    for name, own in zip(FIGURES, expected, strict=True):
        np.testing.assert_allclose(ends(getattr(found, name)), own, rtol=1e-9)


@pytest.mark.slow
def test_a_model_says_that_its_other_rows_may_be_wide():
    pumps = [rr.availability.Component(f"p{i}", rr.Interval(1, 2), 50) for i in range(20)]
    with pytest.warns(rr.RobrelWarning, match="other than unavailability come from outer bounds"):
        found = rr.availability.analyse(rr.system.k_out_of_n(19, *(one.name for one in pumps)), pumps)
    down = np.array([1 / 51, 2 / 52])
    assert ends(found.unavailability) == pytest.approx(1 - (1 - down) ** 19 * (1 + 19 * down), rel=1e-12)
    assert (found.unavailability.method, found.failure_frequency.method) == ("exact", "outer")


@pytest.mark.parametrize(
    ("count", "changes", "message"),
    [
        (17, {"crews": 2}, "crews is 2, which makes all 17 components depend on each other; the limit is 16"),
        (17, {"groups": [(range(6), (1, 1)), (range(5, 11), (1, 1))]}, "groups links 11 components, through g0, g1"),
        (16, {"groups": [([0, 1], (1, 1))] * 300}, "20,709,376 transitions"),
        (1001, {}, "components has 1,001 entries"),
    ],
)
def test_what_is_past_a_limit_is_refused(count, changes, message):
    with pytest.raises(rr.InputError, match=message):
        System([[i] for i in range(count)], *np.ones((2, count, 2)), **changes).analyse()


def test_a_diagram_with_too_many_branches_is_refused(monkeypatch):
    monkeypatch.setattr(network, "MAX_BRANCHES", 30)
    with pytest.raises(rr.InputError, match=r"structure: .* limit of 30 branches"):
        System([list(range(17))], *np.ones((2, 17, 2))).analyse()
