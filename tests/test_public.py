"""What is published stays published, and the examples in the docstrings run."""

import dataclasses
import doctest
import importlib
import inspect
import pkgutil
from pathlib import Path

import pytest
from typer.main import get_command

import robrel_jax as rr
from robrel_jax import kinds
from robrel_jax.cli.commands import app
from robrel_jax.priors.posterior import DistortedPosterior
from robrel_jax.priors.weighted import WeightedPosterior
from robrel_jax.study.check import Check
from robrel_jax.study.contrast import Comparison
from robrel_jax.study.cut_sets import CutSets
from robrel_jax.study.plan import ObservationPlan
from robrel_jax.study.prove import Proof
from robrel_jax.study.sensitivity import Sensitivity
from robrel_jax.study.sweep import Sweep

PINNED = Path(__file__).with_name("public.txt")
# What these functions return has public methods and a stored format, but its class is no public name.
RETURNED = {
    "rr.DistortedBand.posterior()": DistortedPosterior,
    "rr.WeightedBand.posterior()": WeightedPosterior,
    "rr.check()": Check,
    "rr.compare()": Comparison,
    "rr.cutsets()": CutSets,
    "rr.plan()": ObservationPlan,
    "rr.prove()": Proof,
    "rr.sensitivity()": Sensitivity,
    "rr.sweep()": Sweep,
}


def call(name, function):
    parameters = [one.replace(annotation=one.empty) for one in inspect.signature(function).parameters.values()]
    return f"{name}{inspect.Signature(parameters)}"


def describe(name, value):
    if inspect.ismodule(value):
        for inner in sorted(value.__all__):
            yield from describe(f"{name}.{inner}", getattr(value, inner))
    elif not inspect.isclass(value):
        yield call(name, value)
    elif issubclass(value, Exception):
        yield f"{name} is a {value.__base__.__name__}"
    else:
        if dataclasses.is_dataclass(value):
            yield (
                f"{name} has "
                f"{', '.join(one.name for one in dataclasses.fields(value) if one.name[0] != '_') or 'no fields'}"
            )
        elif value not in (rr.mcmc.BandedFit, rr.mcmc.BoundedFit, *RETURNED.values()):
            yield call(name, value)
        if hasattr(value, "_key"):
            yield f"{name} writes {value._key}: {', '.join(value._fields)}"
        for inner, member in inspect.getmembers(value):
            if inner[0] != "_" and not inner.startswith("tree_") and not isinstance(member, int | float | str | None):
                yield call(f"{name}.{inner}", member) if callable(member) else f"{name}.{inner}"


def published():
    yield from describe("rr", rr)
    for name, value in RETURNED.items():
        yield from describe(name, value)
    for name, command in get_command(app).commands.items():
        yield f"robrel {name} {' '.join(option for one in command.params for option in one.opts)}"
    for kind in kinds.names():
        yield f"kind {kind}: {', '.join(sorted(kinds.find(kind).schema.model_fields))}"


def test_the_public_names_and_signatures():
    """A line may be added to public.txt, or gain an optional argument. None may be taken away."""
    assert list(published()) == PINNED.read_text().splitlines()


@pytest.mark.slow
def test_docstring_examples():
    modules = [one.name for one in pkgutil.walk_packages(rr.__path__, "robrel_jax.") if "__main__" not in one.name]
    results = [doctest.testmod(importlib.import_module(name)) for name in modules]
    assert sum(one.attempted for one in results) > 20 and not any(one.failed for one in results)
