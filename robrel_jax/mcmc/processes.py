"""A model's chains as a process to simulate, and the guides that lead it to rare outages."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from robrel_jax.availability.chain import Chain, at_corners
from robrel_jax.availability.network import Network, sweep
from robrel_jax.availability.parts import Parts
from robrel_jax.mcmc.simulation import Guide, Process
from robrel_jax.numerics.arrays import entry, jitted
from robrel_jax.numerics.stages import in_pieces

_GUIDING_WORK, _MOST_SWEEPS = 1e8, 5000
_COLUMNS = 256
_swept = jitted()(sweep)


class Joint:
    def __init__(self, chain: Chain, rates: np.ndarray) -> None:
        self._down, masks = np.asarray(chain.down), np.asarray(chain.masks)
        corners, worse = np.asarray(at_corners(chain, rates)), np.zeros(masks.size)
        self._process = Process(0 * masks, masks, int(chain.crews), corners, worse, self._is_down, masks.size + 4)
        self.shape: tuple[int, ...] = chain.states, masks.size  # of a choice of rates

    def _is_down(self, states: np.ndarray) -> np.ndarray:
        return np.asarray(self._down[states[:, 0]])

    def process(self, worse: np.ndarray) -> Process:
        return replace(self._process, worse=worse)

    def guide(self, process: Process, downtime: bool) -> Guide:
        """Roughly the downtime, or the chance of going down, that is to come before all works again."""
        down = self._down
        rates, targets = process.options(np.arange(down.size, dtype=np.int32)[:, None])
        leaving = np.append(np.inf, rates[1:].sum(axis=1))
        chances, values = rates / leaving[:, None], np.zeros(down.size)
        for _ in range(int(np.clip(_GUIDING_WORK / rates.size, 2 * down.size.bit_length(), _MOST_SWEEPS))):
            before, values = values, np.sum(chances * values[targets], axis=1)
            values = values + down / leaving if downtime else np.where(down, 1.0, values)
            if np.all(values <= 1.0001 * before):
                break
        return lambda _, after: values[after]


class Apart:
    """Its parts include the copies that fill up the stacks, which have no moves here."""

    def __init__(self, parts: Parts, rates: np.ndarray) -> None:
        self._network: Network = parts.network
        chains = [entry(chain, i) for chain in parts.chains for i in range(len(chain.masks))]
        real = np.flatnonzero(np.concatenate(parts.blocks) < len(parts.network.tops) - 1)
        starts = np.cumsum([0, *(chain.states for chain in chains)])
        self._starts, self._places, self._chains = starts[real], starts[-1] + 1, [chains[i] for i in real]
        owners = np.concatenate([np.full(chain.masks.size, i) for i, chain in enumerate(self._chains)])
        masks = np.concatenate([chain.masks for chain in self._chains])
        corners = np.concatenate([at_corners(chain, rates) for chain in self._chains], axis=-1)
        cost = masks.size + parts.network.steps.size // 12
        self._process = Process(owners, masks, 32, corners, np.zeros(masks.size), self._is_down, cost)
        self.shape: tuple[int, ...] = (masks.size,)

    def _evaluated(self, spread: sparse.csr_array, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each walker: the sum of the blocks' chances of being down, and that chance by the state of each part."""
        chances = np.zeros((self._places, len(states)))
        chances[self._starts + states, np.arange(len(states))[:, None]] = 1.0
        down, slopes = _swept(self._network, spread.T @ chances)
        return np.sum(np.asarray(down), axis=0), (spread @ np.asarray(slopes)).T

    def _is_down(self, states: np.ndarray) -> np.ndarray:
        if not len(states):
            return np.zeros(0, bool)
        unspread = sparse.eye_array(self._places, format="csr")
        return in_pieces(lambda some: self._evaluated(unspread, some)[0], states, _COLUMNS) > 0

    def process(self, worse: np.ndarray) -> Process:
        return replace(self._process, worse=worse)

    def _spread(self, process: Process) -> sparse.csr_array:
        """From each state of a part, to those with the further failures that may be present by chance."""
        failure, repair = (1 - process.worse) * process.corners[0] + process.worse * process.corners[1]
        spread = sparse.lil_array((self._places, self._places))
        for part, (start, chain) in enumerate(zip(self._starts, self._chains, strict=True)):
            moves, states = np.flatnonzero(process.parts == part), np.arange(chain.states)
            own, mending = np.eye(chain.states), repair[moves][repair[moves] > 0].mean()
            for move in moves:
                chance = failure[move] / (failure[move] + (repair[move] or mending))
                own = (1 - chance) * own + chance * own[states | process.masks[move]]
            spread[start : start + chain.states, start : start + chain.states] = own
        return spread.tocsr()

    def guide(self, process: Process, downtime: bool) -> Guide:
        """How much likelier the system is to be down while what has failed stays failed."""
        evaluated = partial(self._evaluated, self._spread(process))
        usual = in_pieces(evaluated, process.new(1), _COLUMNS)[0]

        def promise(states: np.ndarray, after: np.ndarray) -> np.ndarray:
            (now, values), starts = in_pieces(evaluated, states, _COLUMNS), self._starts[process.parts]
            then, before = (np.take_along_axis(values, starts + own, 1) for own in (after, states[:, process.parts]))
            return np.asarray(np.maximum((now - usual)[:, None] + then - before, 0.0))

        return promise
