"""Long-run bounds of one chain. Each is the mean reward, or *gain*, of the best choice of rates in each state.

Unavailability rewards the time spent down, and the frequency of failure each move that brings the system down. If that
move led back to the first state instead, its frequency would be one over the mean time to failure. Only the frequency
is not monotone in the state, and needs policy iteration.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from robrel_jax.arrays import Array, Numeric, entry, epsilon
from robrel_jax.availability import implicit, krylov
from robrel_jax.availability.chain import Chain, Moves, moves_of, reachable
from robrel_jax.availability.elimination import eliminate
from robrel_jax.numerics.indexing import gather_rows
from robrel_jax.runtime.loops import map_items
from robrel_jax.runtime.stages import staged
from robrel_jax.runtime.tracers import without_gradient

DOWN, RESTARTS, FAILURES = range(3)  # what is rewarded
_QUESTIONS = np.arange(6, dtype=np.int32)  # each of those, at its least and at its greatest
_MOST_ROUNDS = 60


class _Question(NamedTuple):
    """Holds one question about the long run: what is rewarded, and which rates may be chosen."""

    to: jax.Array
    corners: jax.Array  # the tables of the best and the worst
    reward: jax.Array  # for the time in each state
    prize: jax.Array  # for each move
    worse: jax.Array  # the first policy: where a move has the rate of the worst corner
    pull: jax.Array  # the sign of the advantage that calls for that rate, or 0 if the policy is known
    never: jax.Array  # whether the system cannot fail under the first policy

    def table(self, worse: jax.Array) -> jax.Array:
        """Gives the rate of each move in each state, under this policy."""
        return jnp.where(worse, self.corners[1], self.corners[0])

    def earned(self, table: jax.Array) -> jax.Array:
        """Gives the rate at which each state earns reward."""
        return self.reward + jnp.sum(table * self.prize, axis=0)


class _Answer(NamedTuple):
    ends: jax.Array  # between which the gain lies
    worse: jax.Array
    distribution: jax.Array
    advantage: jax.Array
    converged: jax.Array


class LongRun(NamedTuple):
    """Holds the long-run bounds of one chain."""

    gains: Array  # [what is rewarded, least or greatest, the ends between which that lies]
    converged: Array
    widths: Array  # of the unavailability, that are due to [failure or repair, move]
    policies: Array  # [side of the frequency, move, state]: where a move has the rate of the worst corner


def _question(chain: Chain, rates: Array, number: Numeric) -> _Question:
    """Poses the question of this number: what is rewarded, at its least or at its greatest."""
    moves = moves_of(chain)
    down = jnp.asarray(chain.down)
    rewarded = number // 2
    side = number % 2
    falls = moves.failing & ~down & gather_rows(down, moves.to)
    searched = rewarded == FAILURES
    return _Question(
        jnp.where(falls & (rewarded == RESTARTS), 0, moves.to),
        jax.vmap(moves.table)(rates),
        1.0 * (down & (rewarded == DOWN)),
        1.0 * (falls & (rewarded != DOWN)),
        # A system fails most often if it is mended quickly once it is down.
        jnp.broadcast_to((side == 1) ^ (searched & down), falls.shape),
        jnp.where(searched, jnp.where(moves.failing == (side == 1), 1.0, -1.0), 0.0),
        ~down[reachable(chain, jnp.asarray(rates)[side, 0])],
    )


def _improved(question: _Question, worse: jax.Array, advantage: jax.Array, noise: Numeric = 0.0) -> jax.Array:
    pull = question.pull * advantage
    return jnp.where(jnp.abs(pull) > noise, pull > 0, worse)


def _by_elimination(question: _Question) -> _Answer:
    """Answers a question by policy iteration, with each policy solved by elimination."""

    def evaluate(state: tuple[_Answer, jax.Array]) -> tuple[_Answer, jax.Array]:
        worse = state[0].worse
        table = question.table(worse)
        solved = eliminate(question.to, table)
        earned = question.earned(table)
        values = solved.relative_values(earned)
        gain = jnp.sum(solved.distribution * earned)
        advantage = question.prize + gather_rows(values, question.to) - values
        # Where two choices tie, rounding would turn the policy back and forth for ever.
        noise = 100 * epsilon() * jnp.sum(solved.sojourns * (earned + gain), axis=1)
        better = _improved(question, worse, advantage, gather_rows(noise, question.to) + noise)
        # Where both corners have one rate, the choice matters only to the derivative.
        settled = jnp.all(question.table(better) == table)
        return _Answer(jnp.full(2, gain), better, solved.distribution, advantage, settled), state[1] + 1

    start = _Answer(jnp.zeros(2), question.worse, question.reward, question.prize, jnp.asarray(False))
    rounds = lax.while_loop(
        lambda state: ~state[0].converged & (state[1] < _MOST_ROUNDS), evaluate, (start, jnp.asarray(0))
    )
    return rounds[0]


class _Levelled(NamedTuple):
    """Holds a reward on its way to being level.

    Adding Q h to a reward changes no gain. So once it is nearly level, its least and greatest enclose the gain.
    """

    reward: jax.Array  # under the best policy
    advantage: jax.Array
    worse: jax.Array
    handled: jax.Array  # the size of all that was added up for each state, which bounds its rounding
    rounds: jax.Array


def _by_iteration(question: _Question) -> _Answer:
    """Answers a question about a large chain, by levelling the reward under the best policy."""

    def level(state: _Levelled) -> _Levelled:
        table = question.table(state.worse)
        values = krylov.rough_values(question.to, table, state.reward)
        step = gather_rows(values, question.to) - values
        advantage = state.advantage + step
        worse = _improved(question, state.worse, advantage)
        terms = table * step + (question.table(worse) - table) * advantage
        handled = state.handled + jnp.abs(state.reward) + jnp.sum(jnp.abs(terms), axis=0)
        return _Levelled(state.reward + jnp.sum(terms, axis=0), advantage, worse, handled, state.rounds + 1)

    def unfinished(state: _Levelled) -> jax.Array:
        level = question.never | (jnp.ptp(state.reward) <= epsilon() ** 0.7 * jnp.min(state.reward))
        return state.rounds < jnp.where(level, 2, _MOST_ROUNDS)

    earned = question.earned(question.table(question.worse))
    start = _Levelled(earned, question.prize, question.worse, jnp.zeros_like(earned), jnp.asarray(0))
    levelled = lax.while_loop(unfinished, level, start)
    distribution, balanced = krylov.distribution(question.to, question.table(levelled.worse))
    rounding = len(question.to) * epsilon() * (distribution @ levelled.handled)
    ends = jnp.maximum(jnp.stack([jnp.min(levelled.reward) - rounding, jnp.max(levelled.reward) + rounding]), 0.0)
    return _Answer(jnp.where(question.never, 0.0, ends), levelled.worse, distribution, levelled.advantage, balanced)


@staged(hot=True)
def _iterated(chain: Chain, rates: Array, number: Array) -> _Answer:
    return _by_iteration(_question(chain, rates, number))


def widths_by_rate(
    moves: Moves, tables: jax.Array, reward: jax.Array, distributions: jax.Array, advantages: jax.Array
) -> jax.Array:
    """Shares out the difference between the gains of the two corners, with a term for each rate.

    That difference is π₀ (Q₁ − Q₀) h₁, and equally π₁ (Q₁ − Q₀) h₀.
    """
    distributions = jax.vmap(implicit.distribution, (0, 0, None))(distributions, tables, moves.to)
    advantages = jax.vmap(implicit.advantage, (0, 0, None, None))(advantages, tables, reward, moves.to)
    terms = (tables[1] - tables[0]) * (distributions[0] * advantages[1] + distributions[1] * advantages[0]) / 2
    return jnp.sum(jnp.where(jnp.stack([moves.failing, moves.mending]), terms, 0.0), axis=-1)


@staged(hot=lambda chain, **_: chain.states > 64)
def _gathered(chain: Chain, rates: Array, answers: _Answer | None) -> LongRun:
    if answers is None:
        answers = jax.vmap(lambda number: _by_elimination(_question(chain, without_gradient(rates), number)))(
            _QUESTIONS
        )
    moves = moves_of(chain)
    corners = jax.vmap(moves.table)(rates)
    tables = jnp.where(answers.worse, corners[1], corners[0])
    gains = jax.vmap(implicit.gain)(answers.ends, tables, answers.distribution, answers.advantage)
    of_downtime = entry(answers, slice(2))
    widths = widths_by_rate(
        moves, corners, 1.0 * jnp.asarray(chain.down), of_downtime.distribution, of_downtime.advantage
    )
    return LongRun(gains.reshape(3, 2, 2), jnp.all(answers.converged), widths, answers.worse[2 * FAILURES :])


def long_run(chain: Chain, rates: Array, most_eliminated: int) -> LongRun:
    """Bounds the long run. `rates` is [best or worst, failure or repair, move].

    A chain of more than `most_eliminated` states is solved by iteration.
    """
    if chain.states <= most_eliminated:
        return _gathered(chain, rates, None)
    return _gathered(
        chain,
        rates,
        map_items(partial(_iterated, chain, without_gradient(rates)), _QUESTIONS, chain, rates, parallel=True),
    )
