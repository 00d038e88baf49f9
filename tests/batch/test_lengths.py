"""Assets whose records differ in length."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import robrel_jax as rr
from robrel_jax.batch import assets, workers

MODEL = {"kind": "risk", "support": [0, 1], "statistics": ["exceedance(0.5)"]}


def test_one_long_record_does_not_widen_the_others():
    assert assets.length_groups(np.array([10] * 10_000 + [10_000])) == {16: 10_000, 10_240: 1}
    assert assets.length_groups(np.array([3, 10, 200])) == {256: 3}
    lengths = np.ceil(np.random.default_rng(0).lognormal(3, 1.5, 10_000)).astype(int)
    groups = assets.length_groups(lengths)
    assert len(groups) <= 6
    assert lengths.sum() <= sum(room * count for room, count in groups.items()) <= 4 * lengths.sum()


@pytest.mark.parametrize("chunk_size", [None, 7])
def test_assets_keep_their_order_their_numbers_and_their_problems(chunk_size, monkeypatch, tmp_path):
    monkeypatch.setattr(assets, "_FREE_PADDING", 0)
    random, lengths = np.random.default_rng(0), np.array([3, 5, 60, 2, 4, 8, 1, 6, 7, 55, 3, 2, 5, 4, 6, 2])
    ids, levels = random.permutation(lengths.size), np.linspace(0.8, 0.95, lengths.size)
    values = np.split(random.random(lengths.sum()), np.cumsum(lengths)[:-1])
    values[4][0] = values[9][50] = 2
    table = pl.DataFrame({"id": ids.repeat(lengths), "value": np.concatenate(values), "level": levels.repeat(lengths)})
    widths, compute = set(), workers.compute_chunk
    monkeypatch.setattr(workers, "compute_chunk", lambda task, own: widths.add(own.shape[1]) or compute(task, own))
    found = rr.run_batch(MODEL, table, chunk_size=chunk_size)
    assert widths == {1 + 2 * 16, 1 + 2 * 64}
    assert found["id"].to_list() == ids.tolist()
    assert found["problem"].is_not_null().arg_true().to_list() == [4, 9]
    assert "value number 51 is 2" in found["problem"][9]
    over = np.array([np.sum(own > 0.5) for own in values])
    expected = np.where(over == lengths, 1, stats.beta.ppf((1 + levels) / 2, over + 1, lengths - over))
    np.testing.assert_allclose(found["upper"].drop_nulls(), np.delete(expected, [4, 9]), rtol=1e-9)
    assert rr.write_batch(MODEL, table, tmp_path / "out.parquet", chunk_size=chunk_size) == 2
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet"), found)
