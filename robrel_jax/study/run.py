"""A model from its file to its result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from robrel_jax.arrays import is_float64
from robrel_jax.checks import FRACTION, SEED, shown
from robrel_jax.errors import InputError, collecting_warnings, listing, located, warn
from robrel_jax.precision import FLOAT32
from robrel_jax.report.findings import Provenance
from robrel_jax.report.rows import row_name
from robrel_jax.runtime.stages import solving_model
from robrel_jax.study.handbooks import matchings
from robrel_jax.study.job import UNCONVERGED, Job, Kernel, evaluate
from robrel_jax.study.kind import AnyKind, AnySolved, Solved
from robrel_jax.study.problem import AnyProblem
from robrel_jax.study.schema import Spec
from robrel_jax.study.source import Source
from robrel_jax.version import __version__


@dataclass(frozen=True)
class Study:
    """Holds a problem, with its kind, where it came from, and the warnings that reading it gave."""

    kind: AnyKind
    problem: AnyProblem
    source: Source
    notes: Sequence[str]

    @cached_property
    def job(self) -> Job:
        """This is all that is needed to compute the model."""
        problem, spec = self.problem, self.problem.spec
        slots = jax.tree.map(partial(np.asarray, dtype=np.int32), problem.slots)
        kernel = Kernel(spec.kind, self.kind.kernel, problem.fit)
        return Job(slots, problem.fixed, np.asarray(spec.seed), kernel, tuple(problem.grids))

    def job_varying(self, slots: ArrayLike) -> Job:
        """Gives the job for vectors that differ from the model's own in these slots."""
        cited = [
            matched_prior.cited
            for matched_prior in self.problem.inputs.matched
            if np.isin(matched_prior.cited.figures, slots).any()
        ]
        return replace(self.job, matchings=tuple(matching for matching, _ in matchings(cited)))

    @cached_property
    def solved(self) -> AnySolved:
        """This is the model, solved for its own numbers."""
        solve = partial(evaluate, self.job)
        return Solved(self.problem, solve(self.problem.inputs.vector), solve)

    @cached_property
    def warnings(self) -> list[str]:
        """These are all the warnings, once it is solved.

        What only the computation could show to be wrong is refused here.
        """
        labels, outcome = self.problem.labels, self.solved.outcome
        with collecting_warnings() as notes, located(self.source.name), solving_model():
            self.kind.review(self.solved)
            undefined = np.isnan(outcome.table[:2]).any(axis=0)
            if undefined.any():
                name = row_name(labels[np.argmax(undefined)])
                raise InputError(f"{name} cannot be computed from these numbers. Check them for extreme sizes.")
            if not outcome.converged.all():
                names = (row_name(labels[i]) for i in np.flatnonzero(~outcome.converged))
                warn(f"{UNCONVERGED} See {listing(names, 5)}.")
        return [*self.notes, *notes]

    @property
    def provenance(self) -> Provenance:
        """This says which version, seed and files gave the result."""
        seed, source = self.problem.spec.seed, self.source
        return {"version": __version__, "seed": seed, "inputs": source.digests, "read": source.accounts}


class Draft(NamedTuple):
    """Holds a model whose own file has been read, but none of those that it names."""

    kind: AnyKind
    spec: Spec
    source: Source
    notes: list[str]

    def study(self, capacity: int | None = None) -> Study:
        """Reads the rest. Given a `capacity`, the model's own data give way to that many empty places for a batch."""
        with collecting_warnings() as notes, located(self.source.name), solving_model():
            if not SEED.holds(self.spec.seed):
                raise InputError(f"seed is {self.spec.seed}; it must be {SEED.wording}.")
            if not FRACTION.holds(self.spec.level):
                raise InputError(f"level is {shown(self.spec.level)}; it must be {FRACTION.wording}.")
            if not is_float64():
                warn(FLOAT32)
            problem = self.kind.read(self.spec, self.source, capacity)
        for matched_prior in problem.inputs.matched:
            self.source.account(str(matched_prior))
        return Study(self.kind, problem, self.source, list(dict.fromkeys(self.notes + notes)))
