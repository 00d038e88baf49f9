"""A batch of any kind equals single runs."""

import jax
import numpy as np
import polars as pl
import pytest
from examples import EXAMPLES, VARIED, bounds, example, value_at

import robrel_jax as rr
from robrel_jax.kinds import load
from robrel_jax.study.job import compute


@pytest.mark.parametrize("kind", EXAMPLES)
@pytest.mark.slow
@pytest.mark.unoptimised
def test_batch_rows_equal_single_runs_and_lower_for_a_gpu(kind):
    path = VARIED[kind]
    values = value_at(example(kind), path) * np.array([1.1, -1, 1.05])
    frame = rr.run_batch(example(kind), {"id": ["z", "bad", "a"], path: values})
    assert frame["id"].unique(maintain_order=True).to_list() == ["z", "bad", "a"]
    (bad,) = frame.filter(pl.col("problem").is_not_null()).rows(named=True)
    assert bad["id"] == "bad" and bad["lower"] is None and path.split(".")[0] in bad["problem"]
    for name, value in (("z", values[0]), ("a", values[2])):
        single, rows = rr.run(example(kind, {path: value})), frame.filter(pl.col("id") == name)
        assert rows.select("quantity", "of", "at", "method").rows() == [(*row[:3], row.method) for row in single]
        np.testing.assert_allclose(rows.select("lower", "upper").to_numpy(), bounds(single), rtol=1e-7)
    study = load(example(kind))
    of_many = jax.jit(jax.vmap(lambda job, vector: compute(job, vector).table, (None, 0)))
    vectors = np.tile(study.problem.inputs.vector, (2, 1))
    module = jax.export.export(jax.jit(lambda vectors: of_many(study.job, vectors)), platforms=["cuda"])(
        vectors
    ).mlir_module()
    assert "stablehlo" in module and "callback" not in module
