"""Cascading outages in a random 1,000-node grid, after section 8 of Tindemans and Strbac.

Usage: python simulate.py [OUTAGES]. It rewrites outages-2.csv to outages-5.csv, which model.toml reads.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

MARGIN = 1.1


class Grid:
    """Every node has a load of 1, and every line the same reactance."""

    def __init__(self, nodes, random):
        self.nodes = nodes
        # Each new node joins two earlier ones; the second node has only one to join, and does so twice.
        self.ends = np.array([(new, old) for new in range(1, nodes) for old in random.choice(new, 2, replace=new == 1)])
        incidence = np.zeros((len(self.ends), nodes))
        np.put_along_axis(incidence, self.ends, np.array([1.0, -1.0]), axis=1)
        self.by_injection = incidence @ np.linalg.pinv(incidence.T @ incidence, hermitian=True)
        self.by_transfer = self.by_injection @ incidence.T
        generation = nodes * random.dirichlet(np.full(nodes, 1 / 9))
        self.flows = self.by_injection @ (generation - 1)
        after_one = self.flows[:, None] + self.by_transfer * self.flows / (1 - np.diag(self.by_transfer))
        np.fill_diagonal(after_one, self.flows)
        self.limits, self.generation = MARGIN * np.abs(after_one).max(axis=1), MARGIN * generation

    def balance(self, out):
        """The flows that each island's own balance would give on the whole grid, and the share of the load shed."""
        left = np.delete(self.ends, out, axis=0)
        island = connected_components(
            sparse.coo_array((np.ones(len(left)), left.T), (self.nodes,) * 2), directed=False
        )[1]
        supply, demand = np.bincount(island, self.generation), np.bincount(island)
        served = np.minimum(supply, demand)
        injection = self.generation * (served / np.maximum(supply, 1e-300))[island] - (served / demand)[island]
        return self.by_injection @ injection, max(1 - served.sum() / self.nodes, 0.0)

    def cascade(self, first, random):
        """The share of the load that is shed once the overloaded lines have tripped, one by one in random order."""
        base, shed, out, pending = self.flows, 0.0, [], list(first)
        # Each loss adds one term to the response of every line, so no system of equations is solved again.
        terms, sources = np.zeros((len(self.ends),) * 2), []
        flows = base
        while pending:
            out.append(line := pending.pop())
            known = terms[: len(sources)]
            response = self.by_transfer[line] + known[:, line] @ known
            if 1 - response[line] > 1e-7:
                terms[len(sources)] = response / np.sqrt(1 - response[line])
                flows = flows + response * flows[line] / (1 - response[line])
                sources.append(line)
            else:  # it was the last line between two islands
                base, shed = self.balance(out)
                flows = base
                for term, source in zip(known, sources, strict=True):
                    flows = flows + term * flows[source] / self._slack(term[source])
            if not pending:
                overloaded = np.setdiff1d(np.flatnonzero(np.abs(flows) > self.limits + 1e-9), out)
                pending = [random.choice(overloaded)] if overloaded.size else []
        return shed

    @staticmethod
    def _slack(own):
        """√(1 − r), for a line whose own entry in its term is r / √(1 − r)."""
        return (np.sqrt(own**2 + 4) - own) / 2


if __name__ == "__main__":
    random = np.random.default_rng(2017)
    grid, outages = Grid(1000, random), int(sys.argv[1]) if sys.argv[1:] else 10_000
    for k in range(2, 6):
        shed = [grid.cascade(random.choice(len(grid.ends), k, replace=False), random) for _ in range(outages)]
        values, counts = np.unique(np.round(shed, 6), return_counts=True)
        rows = [f"{value:g},{count}" for value, count in zip(values, counts, strict=True)]
        Path(__file__).with_name(f"outages-{k}.csv").write_text("\n".join(["fraction_lost,count", *rows]) + "\n")
        print(f"{k} lines out: load was shed in {outages - counts[values == 0].sum()} of {outages} outages")
