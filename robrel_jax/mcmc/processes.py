"""A model's chains as a process to simulate, and the guides that lead it to rare outages."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from robrel_jax.arrays import entry
from robrel_jax.availability.chain import Chain, at_corners
from robrel_jax.availability.network import Network, sweep
from robrel_jax.availability.parts import Parts
from robrel_jax.mcmc.simulation import Guide, Process, looking_back, trusted
from robrel_jax.runtime.loops import map_chunks
from robrel_jax.runtime.stages import jitted

_GUIDING_WORK, _MOST_SWEEPS = 1e8, 5000
_COLUMNS, _WALKERS_A_PART = 256, 8
_swept = jitted()(sweep)


class Joint:
    """Holds one joint chain as a process to simulate."""

    def __init__(self, chain: Chain, rates: np.ndarray) -> None:
        self._down = np.asarray(chain.down)
        masks = np.asarray(chain.masks)
        corners = np.asarray(at_corners(chain, rates))
        worse = np.zeros(masks.size)
        self.process = Process(0 * masks, masks, int(chain.crews), corners, worse, self._is_down, masks.size + 4)
        self.shape: tuple[int, ...] = chain.states, masks.size  # of a choice of rates

    def _is_down(self, states: np.ndarray) -> np.ndarray:
        return np.asarray(self._down[states[:, 0]])

    def guide(self, process: Process, downtime: bool, horizon: float) -> Guide:
        """Makes a guide from the downtime, or the chance of going down, that is to come before all works again or time
        is up.
        """
        down = self._down
        rates, targets = process.options(np.arange(down.size, dtype=np.int32)[:, None])
        leaving = np.append(np.inf, rates[1:].sum(axis=1) + 1 / horizon)
        chances = rates / leaving[:, None]
        values = np.zeros(down.size)
        for _ in range(int(np.clip(_GUIDING_WORK / rates.size, 2 * down.size.bit_length(), _MOST_SWEEPS))):
            before = values
            values = np.sum(chances * values[targets], axis=1)
            values = values + down / leaving if downtime else np.where(down, 1.0, values)
            if np.all(values <= 1.0001 * before):
                break
        return lambda _, after: values[after]


class Apart:
    """Holds independent parts as a process to simulate. The copies that fill up the stacks have no moves here."""

    def __init__(self, parts: Parts, rates: np.ndarray) -> None:
        self._network: Network = parts.network
        chains = [entry(chain, i) for chain in parts.chains for i in range(len(chain.masks))]
        real = np.flatnonzero(np.concatenate(parts.blocks) < len(parts.network.tops) - 1)
        starts = np.cumsum([0, *(chain.states for chain in chains)])
        self._starts = starts[real]
        self._places = starts[-1] + 1
        self._chains = [chains[i] for i in real]
        owners = np.concatenate([np.full(chain.masks.size, i) for i, chain in enumerate(self._chains)])
        masks = np.concatenate([chain.masks for chain in self._chains])
        corners = np.concatenate([at_corners(chain, rates) for chain in self._chains], axis=-1)
        cost = masks.size + parts.network.steps.size // 12
        self.process = Process(owners, masks, 32, corners, np.zeros(masks.size), self._is_down, cost)
        self.shape: tuple[int, ...] = (masks.size,)

    def _evaluated(self, spread: sparse.csr_array, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gives for each walker the sum of the blocks' chances of being down, and that sum by each part's state."""

        def of_some(of_chunk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            chances = np.zeros((self._places, len(of_chunk)))
            chances[self._starts + of_chunk, np.arange(len(of_chunk))[:, None]] = 1.0
            down, slopes = _swept(self._network, spread.T @ chances)
            return np.sum(np.asarray(down), axis=0), (spread @ np.asarray(slopes)).T

        # Most walkers are in one of a few states.
        _, firsts, places = np.unique(states.view(f"V{states[0].nbytes}").ravel(), True, True)
        return entry(map_chunks(of_some, states[firsts], _COLUMNS), places)

    def _is_down(self, states: np.ndarray) -> np.ndarray:
        if not len(states):
            return np.zeros(0, bool)
        return self._evaluated(sparse.eye_array(self._places, format="csr"), states)[0] > 0

    def _spread(self, process: Process, horizon: float) -> sparse.csr_array:
        """Gives the chances of going from each state of a part to those with further failures that may be present by
        chance.
        """
        failure, repair = process.rates(process.worse)
        spread = sparse.lil_array((self._places, self._places))
        for part, (start, chain) in enumerate(zip(self._starts, self._chains, strict=True)):
            moves = np.flatnonzero(process.parts == part)
            states = np.arange(chain.states)
            transitions = np.eye(chain.states)
            mending = repair[moves][repair[moves] > 0].mean()
            for move in moves:
                chance = failure[move] / (failure[move] + (repair[move] or mending) + 1 / horizon)
                transitions = (1 - chance) * transitions + chance * transitions[states | process.masks[move]]
            spread[start : start + chain.states, start : start + chain.states] = transitions
        return spread.tocsr()

    def guide(self, process: Process, downtime: bool, horizon: float) -> Guide:
        """Makes a guide from how much likelier the system is to be down while what has failed stays failed."""
        evaluated = partial(self._evaluated, self._spread(process, horizon))
        usual = evaluated(process.new(1))[0]

        def promise(states: np.ndarray, after: np.ndarray) -> np.ndarray:
            now, values = evaluated(states)
            starts = self._starts[process.parts]
            then, before = (
                np.take_along_axis(values, starts + part_states, 1) for part_states in (after, states[:, process.parts])
            )
            return np.asarray(np.maximum((now - usual)[:, None] + then - before, 0.0))

        return promise

    def unavailability(self, process: Process, time: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws the unavailability.

        Each draw puts the chances from a few walkers of every part through the structure.
        """

        def of_chunk() -> np.ndarray:
            states, weights = looking_back(process, time, _COLUMNS * _WALKERS_A_PART, rng)
            chances = np.zeros((self._places, _COLUMNS))
            columns = np.arange(len(states))[:, None] % _COLUMNS
            np.add.at(chances, (self._starts + states, columns), weights * (states > 0) / _WALKERS_A_PART)
            chances[self._starts] = 1 - np.add.reduceat(chances, self._starts)
            down = np.asarray(_swept(self._network, jnp.asarray(chances))[0])
            return np.asarray(np.sum(down * np.cumprod(np.vstack([np.ones(_COLUMNS), 1 - down[:-1]]), axis=0), axis=0))

        return np.asarray(
            trusted(lambda count: np.hstack([of_chunk() for _ in range(0, count, _COLUMNS)])[None], count)[0]
        )
