"""`rr.mcmc.bound` against closed forms and quadrature. Tests share a model where they can, to compile it once."""

import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from helpers import compilations
from scipy import stats

import robrel_jax as rr
from benchmarks import known_posteriors as known
from benchmarks import stated_errors
from robrel_jax.mcmc import estimates
from robrel_jax.mcmc.bounded import confirm, work

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::robrel_jax.RobrelWarning")]
RANGES = {"mean": (-1.0, 2.0), "scale": (0.5, 2.0)}
SEEN = 1.0


def normal_fit(ranges=RANGES, **settings):
    return rr.mcmc.bound(known.normal, known.intervals(ranges), (np.array([SEEN]),), **{"progress": False} | settings)


def normal_bounds(statistic, ranges=RANGES):
    return known.extremes(lambda **prior: statistic(known.normal_posterior(SEEN, **prior)), ranges)


def assert_near(bounds, truth, precision=0.05):
    truth = (truth.lower, truth.upper) if isinstance(truth, rr.Bounds) else truth
    assert np.all(bounds.converged) and bounds.method == "sampled"
    assert np.all(np.abs(known.errors_off(bounds, truth)) < 3.5)
    assert np.all(bounds.error <= precision * (bounds.upper - bounds.lower))


@pytest.fixture(scope="module")
def fit():
    return normal_fit()


def test_means_quantiles_and_credible_intervals(fit):
    assert_near(mean := fit.mean("level"), (-0.6, 1.8))
    assert (mean.argmin, mean.argmax) == ({"mean": -1.0, "scale": 0.5}, {"mean": 2.0, "scale": 0.5})
    assert_near(fit.quantile("level", 0.3), normal_bounds(lambda law: law.ppf(0.3)))
    limits = normal_bounds(lambda law: law.ppf(0.05))[0], normal_bounds(lambda law: law.ppf(0.95))[1]
    assert_near(fit.credible("level", 0.9), limits)


def test_an_extreme_inside_the_set(fit):
    found = fit.mean(stated_errors.in_window)
    assert_near(found, normal_bounds(lambda law: law.cdf(1.5) - law.cdf(0.5)))
    assert found.argmax["mean"] == pytest.approx(1.0, abs=0.2) and found.argmax["scale"] == 0.5


def test_an_answer_does_not_depend_on_earlier_questions(fit):
    fit.credible("level")
    assert fit.mean("level").upper == normal_fit().mean("level").upper != normal_fit(seed=1).mean("level").upper


def test_a_prior_in_conflict_with_the_data():
    ranges = {"mean": (-12.0, 12.0), "scale": (1.0, 1.5)}
    assert_near(normal_fit(ranges).mean("level"), (-5.5, 6.5))


def test_a_tail_that_the_first_fits_hardly_sample(fit):
    """The upper limit is at the widest prior. Weights there look good, though few draws lie that far out."""
    truth = normal_bounds(lambda law: law.ppf(0.975))[1]
    for seed in (12, 22, 27, 32, 38):
        found = known.refitted(fit, seed).credible("level")
        assert truth - known.normal_posterior(SEEN, **found.argmax).ppf(0.975) < 1.5 * found.upper_error


def test_stated_errors_are_neither_too_small_nor_too_large():
    off = stated_errors.errors_off(normal_fit, [(lambda fit: fit.mean("level"), (-0.6, 1.8))], 20)
    assert np.mean(np.abs(off) <= 2) >= 0.9 and 0.6 < off.std() < 1.3 and abs(off.mean()) < 0.5


def test_derivatives_by_the_ends_and_shares_of_the_width(fit):
    """The mean is (seen s² + m) / (s² + 1). Both extremes are at s = 1/2."""
    found = fit.sensitivity("level")
    for slopes, errors, truth in [
        (found.lower, found.lower_error, {"mean": (0.8, 0), "scale": (1.28, 0)}),
        (found.upper, found.upper_error, {"mean": (0, 0.8), "scale": (-0.64, 0)}),
    ]:
        for name, ends in truth.items():
            own, error = (np.array([one[name].lower, one[name].upper]) for one in (slopes, errors))
            assert np.all(np.abs(own - ends) <= 3.5 * error) and np.all(error < 0.25)
    assert found.share["mean"] == pytest.approx(1 - 0.3 / 2.4, abs=0.06)
    assert found.share["scale"] == pytest.approx(1 - 3 / (1.25**2 + 1) / 2.4, abs=0.06)
    assert repr(found).index("mean") < repr(found).index("scale") and "<table" in found._repr_html_()


def test_the_derivative_of_a_quantile(fit):
    found = fit.sensitivity("level", 0.5)
    assert abs(found.upper["mean"].upper - 0.8) < 3.5 * found.upper_error["mean"].upper < 0.3


def test_a_plot_against_a_hyperparameter(fit):
    (axes,) = fit.plot("level", "mean").axes
    means, values = np.concatenate([path.vertices for path in axes.collections[0].get_paths()]).T
    edges = np.array([(scale**2 + means) / (scale**2 + 1) for scale in RANGES["scale"]])
    assert np.abs(values - edges).min(axis=0).max() < 0.1 and np.ptp(values) == pytest.approx(2.4, abs=0.15)
    assert axes.get_xlabel() == "mean"


def test_the_fit_at_an_extreme_is_numpyros_own(fit):
    mcmc = fit.at(fit.mean("level").argmax)
    assert isinstance(mcmc, numpyro.infer.MCMC) and "diverging" in mcmc.get_extra_fields()
    assert mcmc.get_samples()["level"].mean() == pytest.approx(1.8, abs=0.05)


def test_a_set_of_one_prior():
    fit = normal_fit({"mean": (2.0, 2.0), "scale": (0.5, 0.5)})
    found = fit.mean("level")
    assert found.converged and found.lower == found.upper and abs(found.upper - 1.8) < 3.5 * found.error
    assert fit.sensitivity("level").share == {"mean": 0, "scale": 0}


def test_a_quantity_that_is_the_same_in_every_draw(fit):
    found = fit.quantile("seen", 0.5)
    assert found.converged and found.lower == found.upper == SEEN and found.error == 0


def test_a_rare_events_error_reaches_wilsons_limit():
    seen = 1.0 * (np.random.default_rng(0).random((4, 1000)) < 0.001)
    found = estimates.mean(seen, np.ones(seen.shape))
    limit = stats.binomtest(int(seen.sum()), seen.size).proportion_ci(0.9545, "wilson").high
    assert found.value + 2 * confirm._error_of_chance(found) == pytest.approx(limit, rel=0.1)


def test_a_spent_budget_is_not_converged():
    fit = normal_fit({"mean": (-40.0, 40.0), "scale": (0.5, 2.0)}, max_fits=3)
    with pytest.warns(rr.ConvergenceWarning, match="Raise max_fits") as caught:
        assert not fit.mean(stated_errors.in_window).converged
    assert {one.filename for one in caught} == {__file__}


def test_a_warning_names_the_draws_that_meet_the_precision():
    narrow = {"mean": (0.0, 0.1), "scale": (1.0, 1.001)}
    with pytest.warns(rr.RobrelWarning, match=r"about draws=\d") as caught:
        normal_fit(narrow).mean("level")
    # The error falls as the root of the draws, which may be run on 16 times. NUTS keeps about a third effective.
    fewest = 0.5 / (0.05 * 0.05) ** 2 / (4 * 16)
    assert fewest < int(str(caught[0].message).split("draws=")[1].split()[0]) < 12 * fewest


def test_an_event_that_is_never_seen_has_an_error(fit):
    with pytest.warns(rr.RobrelWarning, match="They coincide"):
        found = fit.mean(lambda sites: sites["level"] > 6.5)
    assert found.upper + 2 * found.upper_error > normal_bounds(lambda law: law.sf(6.5))[1] > found.upper == 0


def test_an_infinite_mean_is_not_converged(fit):
    with pytest.warns(rr.RobrelWarning) as caught:
        assert not fit.mean(lambda sites: sites["level"] ** -2).converged
    assert any("few far draws" in str(one.message) for one in caught)


def test_progress_goes_to_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(work, "_PATIENCE", 0.0)
    normal_fit()
    assert capsys.readouterr() == ("", "")
    normal_fit(progress=True)
    output, errors = capsys.readouterr()
    assert not output and "draws" in errors


def test_a_fit_compiles_nothing_for_a_question_that_it_has_had(fit):
    fit.mean("level")
    with compilations() as names:
        fit.mean("level")
    assert names == []


def test_a_jitted_model_of_other_data_gets_its_own_answer_and_old_code_is_freed():
    def bounded_mean(seen):
        log_likelihood = jax.jit(lambda level: -jnp.sum((seen - level) ** 2) / 2)

        def model(mean):
            numpyro.factor("seen", log_likelihood(numpyro.sample("level", dist.Normal(mean, 0.1))))

        fit = rr.mcmc.bound(model, {"mean": rr.Interval(0, 0.2)}, progress=False)
        return fit.mean("level"), weakref.ref(fit._sampler.posterior.log_density.func)

    for value in (0.3, 0.9):
        bounds, density = bounded_mean(np.full(200, value))
        assert_near(bounds, (200 * value + 100 * np.array([0, 0.2])) / 300)
        gc.collect()
        assert density() is None


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.mean("levle"), "no site 'levle'. Did you mean 'level'"),
        (lambda fit: fit.mean(lambda sites: sites["levle"]), "no site 'levle'"),
        (lambda fit: fit.mean(lambda sites: sites), "a number or an array"),
        (lambda fit: fit.mean(3), "name of a site or a function"),
        (lambda fit: fit.mean(lambda sites: 0 < sites["level"] < 1), "cannot trace the quantity"),
        (lambda fit: fit.mean(lambda sites: jnp.log(sites["level"])), "NaN or infinite in some draws at mean ="),
        (lambda fit: fit.mean(lambda sites: jnp.zeros(0)), "nothing to bound"),
        (lambda fit: fit.quantile("level", 1.5), "p is 1.5"),
        (lambda fit: fit.credible("level", 95), "level is 95"),
        (lambda fit: fit.plot("level", "meen"), "Did you mean 'mean'"),
        (lambda fit: fit.plot(lambda sites: sites["level"] * jnp.ones(13), "mean"), "12 entries at most"),
        (lambda fit: fit.at({"mean": 1.0}), "shaped like `over`"),
        (lambda fit: fit.at({"mean": np.ones(2), "scale": np.ones(2)}), "entry must pick one"),
    ],
)
def test_bad_questions(fit, ask, message):
    with pytest.raises(rr.InputError, match=message):
        ask(fit)


def test_the_ten_pumps_against_quadrature():
    published = [[0.4998, 0.6594, 0.0579, 0.6198, 1.7580], [1.3525, 2.8563, 0.0654, 0.9069, 2.0184]]
    truth = np.transpose([known.pump_bounds(column, known.PUMP_RANGES) for column in (0, 1, 2, 8, 11)])
    assert truth == pytest.approx(np.array(published), abs=6e-5)
    fit = rr.mcmc.bound(known.pumps, known.intervals(known.PUMP_RANGES), (known.HOURS, known.FAILURES), progress=False)
    found = fit.mean(lambda sites: jnp.array([sites["alpha"], sites["beta"], *sites["rate"][np.array([0, 6, 9])]]))
    assert_near(found, truth)
    assert found.argmax["spread_rate"].shape == (5,)
    for i, column in enumerate((0, 1, 2, 8, 11)):
        there = known.pump_means(**{name: float(values[i]) for name, values in found.argmax.items()})[column]
        assert there == pytest.approx(truth[1, i], abs=2 * float(found.upper_error[i]))


def test_the_twins_against_the_closed_forms():
    """A twin's coordinates move with its prior. The alpha factors' mean is a simplex."""
    counts = np.array([8, 3, 0])
    rate = rr.PriorSet(rr.Interval(0.2, 0.6), rr.Interval(1.0, 10.0))
    alpha = rr.PriorSet(rr.Simplex([0.6, 0.05, 0.01], [0.9, 0.3, 0.2]), 8.0)
    over = {"alpha_prior": alpha, "prior": rate}
    data = {"failures": 7, "exposure": 12.0}
    fit = rr.mcmc.bound(rr.mcmc.common_cause_group, over, (counts,), data, progress=False)
    truth = rr.common_cause.group(counts, alpha, 7, 12.0, rate)
    assert_near(fit.mean("total_rate"), rr.conjugate.failure_rate(7, 12.0, rate))
    assert_near(found := fit.mean("alpha"), truth.alpha)
    assert found.argmax["alpha_prior"].mean.sum(axis=-1) == pytest.approx(1.0)


def test_twenty_hyperparameters():
    over, truth = known.separate_pump_ranges(20), known.total_rate_bounds(20)
    fit = rr.mcmc.bound(known.separate_pumps, over, (known.HOURS, known.FAILURES), progress=False)
    assert_near(fit.mean(known.total_rate), truth)


def test_a_declared_support_may_move_beside_a_factor():
    def model(top):
        rate = numpyro.sample("rate", dist.Uniform(0, top))
        numpyro.factor("three failures in two years", 3 * jnp.log(rate) - 2 * rate)
        numpyro.deterministic("headroom", top - rate)

    fit, tops = rr.mcmc.bound(model, {"top": rr.Interval(1, 4)}, progress=False), np.array([1.0, 4.0])
    means = 2 * stats.gamma.cdf(2 * tops, 5) / stats.gamma.cdf(2 * tops, 4)
    assert_near(fit.mean(lambda sites: jnp.array([sites["rate"], sites["headroom"]])), np.c_[means, tops - means])


def test_divergences_and_chains_that_disagree_are_not_converged():
    def model(mean):
        """Two far modes, each cut by a cliff."""
        level = numpyro.sample("level", dist.Normal(mean, 1))
        numpyro.factor("modes", -200 * (jnp.abs(level) - 1) ** 2 - 1e4 * (jnp.abs(level) > 1.02))

    fit = rr.mcmc.bound(model, {"mean": rr.Interval(0, 0.2)}, max_fits=2, chains=8, progress=False)
    with pytest.warns(rr.RobrelWarning) as caught:
        assert not fit.mean("level").converged
    said = " ".join(str(one.message) for one in caught if one.category is rr.ConvergenceWarning)
    assert "NUTS diverged" in said and "R-hat is" in said and "at mean = " in said


def test_an_edge_that_is_not_a_declared_support_is_refused():
    def model(reach):
        level = numpyro.sample("level", dist.Normal())
        numpyro.sample("seen", dist.Uniform(level - reach, level + reach, validate_args=True), obs=0.0)

    with pytest.raises(rr.InputError, match="'reach' moves the support of 'seen'"):
        rr.mcmc.bound(model, {"reach": rr.Interval(0.5, 3)}, progress=False)
