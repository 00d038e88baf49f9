"""Bounds on the cost rates of replacing a system of Weibull types. One prior holds at all ages."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from robrel_jax.arrays import Array, Numeric, entry
from robrel_jax.bounds import Bounds
from robrel_jax.numerics.peak import zoomed
from robrel_jax.optimise.grid import corners_of
from robrel_jax.runtime import glue
from robrel_jax.runtime.loops import map_chunks, repeat_while
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient
from robrel_jax.wear.criteria import Costs, Successors, least_rate_of_new, rate_of_new, rate_of_running, rounded_down
from robrel_jax.wear.curves import BOTH
from robrel_jax.wear.extremes import Priors, bounds_of, for_both_sides, signs_for
from robrel_jax.wear.form import Form
from robrel_jax.wear.integrals import (
    AgeWeights,
    Bulk,
    Cycles,
    Panels,
    Quadrature,
    cycles_of,
    quadrature_for,
    weights_for,
)
from robrel_jax.wear.law import FINE
from robrel_jax.wear.search import (
    Problems,
    Search,
    Subject,
    chances_of_systems,
    chances_of_types,
    is_costly,
    lanes_for,
    priors_at,
)

_FEW_AGES, _MANY_AGES = 32, 129  # among which a new system's best is sought: in the search, and for its result
_MARGIN = 0.15  # in v, around the best ages under the corners of the set
_TRIED, _ZOOMS = 24, 3  # the ages in each look for the safest one, and the number of looks
_STARTS = 8


class Questions(NamedTuple):
    """Each question asks for `of_rate` × the cost rate at an age + `of_failures` × the rate of failures if none is
    planned.
    """

    ahead: Array  # the age, counted from now
    of_rate: Array
    of_failures: Array


class _Criterion(NamedTuple):
    costs: Costs
    present: Quadrature
    successors: Successors | None  # of a running system


class _Look(NamedTuple):
    ends: Array  # in v
    best: Array
    number: Array


def _parts(criterion: _Criterion, question: Questions, cycles: Cycles, chances: Array) -> jax.Array:
    """Gives the two terms of a question. `chances` are those of [system, works or fails, time]."""
    if criterion.successors is None:
        rate = rate_of_new(criterion.costs, cycles)
    else:
        of_new = least_rate_of_new(criterion.costs, criterion.successors, chances[1])
        rate = rate_of_running(criterion.costs, cycles, of_new)
    return jnp.stack([question.of_rate * rate, question.of_failures * cycles.inverse_life])


def _score(criterion: _Criterion, terms: tuple[Questions, AgeWeights], chances: jax.Array) -> jax.Array:
    question, age = terms
    return _parts(criterion, question, cycles_of(criterion.present, age, chances[0]), chances).sum()


@staged("panel_count")
def _quadratures(bulks: Bulk, furthest: Array, panel_count: int) -> Quadrature:
    return jax.vmap(partial(quadrature_for, panel_count=panel_count))(bulks, furthest)


@staged()
def _weights_of_some(panels: Panels, ages: Array) -> AgeWeights:
    return jax.vmap(partial(weights_for, panels))(ages)


def _weights(panels: Panels, ages: Array) -> AgeWeights:
    return map_chunks(partial(_weights_of_some, panels), ages, _TRIED, panels)


@staged("count")
def _ages_between(panels: Panels, ends: Array | None, count: int) -> tuple[jax.Array, jax.Array]:
    """Gives even places in v, and their ages. With no `ends`, they span all that may be best."""
    first, last = panels.worth_trying() if ends is None else ends
    places = first + (last - first) * np.linspace(0, 1, count)
    return places, panels.time_at(places)


@staged()
def _likely_best_places(form: Form, at_corners: Sequence[Array], new: Successors, places: Array, costs: Costs) -> Array:
    """Gives a range of v that holds a new system's best ages under the corners of the set of priors."""

    def best_place(of_types: Sequence[Array]) -> jax.Array:
        cycles = cycles_of(new.quadrature, new.ages, chances_of_systems([form], of_types, BOTH)[0])
        rates = rate_of_new(costs, cycles)
        place = jnp.asarray(places)[rates.argmin()]
        # Where replacing early hardly pays, the best age moves far out and matters little.
        pays = rates.min() < 0.999 * costs.failure * cycles.inverse_life
        return jnp.where(pays, place, jnp.minimum(place, 1.5))

    best_places = jax.vmap(best_place)(at_corners)
    return jnp.stack([best_places.min() - _MARGIN, best_places.max() + _MARGIN])


@staged()
def _age_of_three_digits(now: Numeric, ahead: Numeric) -> jax.Array:
    return jnp.maximum(rounded_down(jnp.add(now, ahead)), now)


@staged("is_hot", hot=lambda is_hot, **_: is_hot, simple=True)
def _attained(
    subject: Subject, quadratures: Quadrature, costs: Costs, is_hot: bool, cases: tuple[Questions, Array]
) -> tuple[jax.Array, Priors]:
    """Computes the terms of some questions by the fine rules, each under its own prior."""
    successors = None
    if len(subject.forms) > 1:
        of_new = entry(quadratures, 1)
        ages = _ages_between(of_new.panels, None, _MANY_AGES)[1]
        successors = Successors(of_new, _weights_of_some(of_new.panels, ages))
    criterion = _Criterion(costs, entry(quadratures, 0), successors)

    def attained(question: Questions, points: Array) -> tuple[jax.Array, Priors]:
        # The chance of failing is not interpolated, but computed at the very age, which comes last.
        ahead = jnp.append(quadratures.times, jnp.full((len(subject.forms), 1), question.ahead), axis=1)
        of_types = chances_of_types(subject, points, subject.starts[:, None] + ahead, FINE)
        chances = chances_of_systems(subject.forms, of_types, BOTH)
        cycles = cycles_of(criterion.present, weights_for(criterion.present.panels, question.ahead), chances[0, :, :-1])
        parts = _parts(criterion, question, cycles._replace(fails=chances[0, 1, -1]), chances[..., :-1])
        return parts, priors_at(subject, points, subject.starts[0] + question.ahead)

    return jax.vmap(attained)(*cases)


class Renewal:
    """Searches for cost rates at ages that are at most `furthest` from now.

    The subject is a new system, or a running one and the new one that follows it. `bulks` has an entry for each.
    """

    def __init__(self, subject: Subject, bulks: Bulk, costs: Costs, furthest: Numeric, panel_count: int) -> None:
        self._subject, self._costs = subject, costs
        reaches = glue.append(without_gradient(furthest), np.zeros(len(subject.forms) - 1))
        rough = _quadratures(bulks, reaches, panel_count)
        self._fine = _quadratures(bulks, reaches, 2 * panel_count)
        self._search = Search(subject, (subject.starts[:, None] + rough.times)[None])
        successors = self._successors(entry(rough, 1)) if len(subject.forms) > 1 else None
        self._criterion = _Criterion(without_gradient(costs), entry(rough, 0), successors)

    def _successors(self, quadrature: Quadrature) -> Successors:
        """Narrows the new system's ages to those that may be best, since the search weighs them under every prior."""
        subject, panels = self._search.subject, quadrature.panels
        places, ages = _ages_between(panels, None, _MANY_AGES)
        at_corners = [
            table[0, corners_of(law.grid), 1:].swapaxes(2, 3)
            for law, table in zip(subject.laws, self._search.tables, strict=True)
        ]
        many = Successors(quadrature, _weights(panels, ages))
        ends = _likely_best_places(subject.forms[1], at_corners, many, places, without_gradient(self._costs))
        return Successors(quadrature, _weights(panels, _ages_between(panels, ends, _FEW_AGES)[1]))

    def _problems(self, questions: Questions) -> Problems[tuple[Questions, AgeWeights]]:
        questions = without_gradient(questions)
        count = len(questions.ahead)
        ages = _weights(self._criterion.present.panels, questions.ahead)
        return Problems(np.zeros(count, dtype=int), np.tile(BOTH, (count, 1)), (questions, ages))

    def bounds(self, questions: Questions) -> Bounds:
        """Bounds the answer to each question."""
        count = len(questions.ahead)
        ahead, of_rate, of_failures = entry(questions, for_both_sides(count))
        signs = signs_for(count)
        signed = Questions(ahead, signs * of_rate, signs * of_failures)
        extremes = self._search.least(Partial(_score, self._criterion), self._problems(signed), _STARTS)
        work = self._subject.work(self._fine.times.shape[1], FINE)
        of_some = partial(_attained, self._subject, self._fine, self._costs, is_costly(work, count))
        parts, priors = map_chunks(of_some, (signed, extremes.points), lanes_for(work, 1), self._subject, self._costs)
        scores = parts.sum(axis=1)
        errors = glue.absolute(scores - extremes.value) + extremes.error
        return bounds_of(signs * scores, errors, glue.absolute(parts).sum(axis=1), extremes.converged, priors)

    def safest_age(self) -> Array:
        """Finds the age of three digits whose worst cost rate is least, among the priors of the grids.

        The first look spans all the ages, and is close enough to tell several dips apart. Each later one zooms in.
        """
        panels = self._criterion.present.panels

        def look(state: _Look) -> _Look:
            places, ages = _ages_between(panels, state.ends, _TRIED)
            worst_rates = Questions(ages, -np.ones(_TRIED), np.zeros(_TRIED))
            surveyed = self._search.on_grid(Partial(_score, self._criterion), self._problems(worst_rates), _STARTS)
            first, last, _ = zoomed(places, surveyed.value, 0.0)
            return _Look(glue.stack([first, last]), ages[surveyed.value.argmax()], state.number + 1)

        all_places = _ages_between(panels, None, _MANY_AGES)[0]
        first = _Look(all_places[np.array([0, -1])], np.zeros(()), np.asarray(0))
        last = repeat_while(lambda state: state.number < _ZOOMS, look, first, self._criterion)
        return _age_of_three_digits(self._search.subject.starts[0], last.best)
