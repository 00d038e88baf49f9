"""Batch runs lose nothing, whatever goes wrong."""

import csv
import os
import signal
import sys
import time

import numpy as np
import pandas as pd
import polars as pl
import pytest
from examples import example
from helpers import MODELS, python
from polars.testing import assert_frame_equal

import robrel_jax as rr
from robrel_jax.batch import run, workers

FLEET, CIRCUITS = MODELS / "fleet/model.toml", MODELS / "fleet/circuits.csv"
SAMPLED = example("risk", {"statistics": ["cvar(0.8)"], "draws": 500})
LIMITS = {"id": list(range(21)), "support.1": list(range(10, 31))}


@pytest.fixture(scope="module")
def expected():
    return rr.run_batch(FLEET, CIRCUITS, chunk_size=32)


def same(frame, other):
    assert_frame_equal(frame.drop("error"), other.drop("error"), rel_tol=1e-7)


def test_bad_rows_keep_their_place_and_ids_stay_text(robrel, write, tmp_path):
    table = write(
        'ID;Components.A.failures;shared_strength\n=1+1;3;5\n007;three;5\n"@é";-2;5\n-5;1,5;\n;1;1\n+ok;2,5;0\n',
        "t.csv",
    )
    code, out, errors = robrel("batch", FLEET, table, "--out", tmp_path / "out.csv", "--chunk-size", 4)
    assert (code, out) == (1, "") and "4 asset(s)" in errors
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    problems = {row["id"]: row["problem"] for row in rows}
    assert list(problems) == ["'=1+1", "007", "'@é", "'-5", "", "'+ok"] and len(rows) == 18
    assert "Row 3: Components.A.failures is 'three'" in problems["007"] and "failures is -2;" in problems["'@é"]
    assert "shared_strength is missing" in problems["'-5"] and "id is missing" in problems[""]
    assert float(rows[-4]["upper"]) == pytest.approx(2.5 / 15) and not (tmp_path / "out.csv.partial").exists()


def test_bad_tables_and_outputs_are_refused(robrel, write, tmp_path):
    table = write("id,components.A.failure\na,1\n", "t.csv")
    assert "Did you mean 'components.A.failures'" in robrel("batch", FLEET, table, "--out", tmp_path / "o.csv")[2]
    table = write("id,components.A.failures\na,1\n", "t.csv")
    for out, message in (
        (table, "also an input"),
        (tmp_path / "o.xlsx", ".csv or .parquet"),
        (table / "o.csv", "cannot be made"),
    ):
        code, _, errors = robrel("batch", FLEET, table, "--out", out)
        assert code == 2 and message in errors
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_a_column_of_remarks_is_reported_and_left_out(expected):
    with pytest.warns(rr.RobrelWarning, match="not used: 'Remarks'"):
        same(
            rr.run_batch(FLEET, pl.read_csv(CIRCUITS).with_columns(Remarks=pl.lit("checked")), chunk_size=32), expected
        )


def test_pandas_parquet_and_excel_give_the_same(expected, tmp_path):
    frame = pl.read_csv(CIRCUITS)
    frame.write_parquet(tmp_path / "t.parquet")
    frame.write_excel(tmp_path / "t.xlsx")
    for table in (pd.read_csv(CIRCUITS), tmp_path / "t.parquet", tmp_path / "t.xlsx"):
        same(rr.run_batch(FLEET, table, chunk_size=32), expected)


@pytest.mark.slow
def test_long_tables_equal_single_runs(monkeypatch):
    monkeypatch.setattr("robrel_jax.batch.tables._ROWS_AT_ONCE", 5)
    data = {"b": [1.0, 2.0, 2.0], "a": [0.5], "outside": [1.0, 99.0], "c": np.linspace(1, 9, 11).tolist()}
    rows = sorted(
        ((i, name, value) for name, values in data.items() for i, value in enumerate(values)), key=lambda row: row[0]
    )
    table = pl.DataFrame([row[1:] for row in rows], ["id", "data"], orient="row")
    for model in (SAMPLED | {"statistics": ["mean", "cvar(0.8)"]}, example("power-law")):
        frame = rr.run_batch({key: value for key, value in model.items() if key != "data"}, table)
        assert frame["id"].unique(maintain_order=True).to_list() == list(data)
        assert "99" in frame.filter(id="outside")["problem"].item()
        for name in "ba":
            single = [row[3:5] for row in rr.run(model | {"data": data[name]})]
            np.testing.assert_allclose(frame.filter(id=name).select("lower", "upper").to_numpy(), single, rtol=1e-6)


@pytest.mark.slow
def test_a_long_table_gives_each_asset_its_own_end():
    table = {"id": ["x", "x", "y", "z"], "time": [2.0, 8.0, 6.0, 1.0], "event": [1, 0, 0, 1]}
    frame = rr.run_batch(example("power-law"), table)
    for name, data, end in (("x", [2], 8), ("y", [], 6)):
        single = rr.run(example("power-law", {"data": data, "end": end}))
        np.testing.assert_allclose(frame.filter(id=name)["upper"], [row.upper for row in single], rtol=1e-7)
    assert "exactly one value" in frame.filter(id="z")["problem"].item()


@pytest.mark.slow
def test_sampled_results_depend_on_neither_chunks_nor_devices(tmp_path):
    script = f"""
import jax
jax.config.update("jax_num_cpu_devices", 3)
import robrel_jax as rr
from robrel_jax.runtime.cache import open_cache
open_cache()
rr.write_batch({SAMPLED!r}, {LIMITS!r}, {str(tmp_path / "o.parquet")!r}, chunk_size=5)
"""
    # The second time, the code for three devices comes from the cache on disk.
    for _ in range(2):
        done = python("-c", script, env=os.environ | {"JAX_DUMP_IR_TO": str(tmp_path / "graphs")})
        assert done.returncode == 0, done.stderr
    assert any("num_partitions = 3" in path.read_text() for path in (tmp_path / "graphs").glob("*sharded*.mlir"))
    same(pl.read_parquet(tmp_path / "o.parquet"), rr.run_batch(SAMPLED, LIMITS))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_killed_run_resumes_and_only_for_the_same_inputs(expected, tmp_path):
    table, out = tmp_path / "t.csv", tmp_path / "o.parquet"
    table.write_bytes(CIRCUITS.read_bytes())
    out.write_text("an earlier result")
    kill = "lambda done, total: done >= 96 and os.kill(os.getpid(), 9)"
    script = (
        f"import os, robrel_jax as rr; rr.write_batch({str(FLEET)!r}, {str(table)!r}, {str(out)!r}, chunk_size=32, "
        f"progress={kill})"
    )
    assert (
        python("-c", script, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": os.environ["ROBREL_CACHE"]}).returncode
        == -signal.SIGKILL
    )
    assert out.read_text() == "an earlier result"
    saved = {path: path.read_bytes() for path in (tmp_path / "o.parquet.partial").iterdir()}

    def chunks_computed(model):
        reports = []
        (tmp_path / "o.parquet.partial").mkdir(exist_ok=True)
        for path, content in saved.items():
            path.write_bytes(content)
        rr.write_batch(model, table, out, chunk_size=32, progress=lambda done, _: reports.append(done))
        return len(reports) - 1  # the first comes before any chunk

    with pytest.warns(rr.RobrelWarning, match="Resuming: 3 of 7"):
        assert chunks_computed(FLEET) == 4
    same(pl.read_parquet(out), expected)
    (changed := tmp_path / "model.toml").write_text(FLEET.read_text().replace("[1, 10]", "[1, 11]"))
    assert chunks_computed(changed) == 7
    table.write_text(CIRCUITS.read_text().replace("circuit-1,", "circuit-0,"))
    assert chunks_computed(FLEET) == 7


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_although_a_worker_is_killed(expected, tmp_path):
    from distributed import Client, LocalCluster

    env = {"JAX_COMPILATION_CACHE_DIR": os.environ["ROBREL_CACHE"]}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, env=env) as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done, total):
            if done and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        assert (
            rr.write_batch(
                FLEET,
                CIRCUITS,
                tmp_path / "o.parquet",
                scheduler=cluster.scheduler_address,
                chunk_size=32,
                progress=kill_one,
            )
            == 0
        )
        assert not victims
    same(pl.read_parquet(tmp_path / "o.parquet"), expected)


@pytest.mark.slow
def test_a_float32_worker_computes_in_float64_and_its_death_keeps_the_finished_rows(expected, tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(workers, "_WORKER_SECONDS", 3)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "env": {"JAX_ENABLE_X64": "0"}}
    with LocalCluster(n_workers=1, **options) as cluster:
        cluster.wait_for_workers(1)
        on_cluster, result_rows = {"scheduler": cluster.scheduler_address, "chunk_size": 32}, run.result_rows

        def last_rows(*arguments):
            cluster.scale(0)
            while cluster.workers:
                time.sleep(0.05)
            return result_rows(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(run, "result_rows", last_rows)
            with pytest.warns(rr.RobrelWarning, match="no worker for 3 s. 168 of 200 assets were not computed"):
                frame = rr.run_batch(FLEET, CIRCUITS, **on_cluster)
            cluster.scale(1)
            cluster.wait_for_workers(1)
            with pytest.raises(rr.InputError, match="1 of 7 chunks are kept"):
                rr.write_batch(FLEET, CIRCUITS, tmp_path / "o.parquet", **on_cluster)
    done = frame.filter(pl.col("problem").is_null())
    assert_frame_equal(done.drop("error"), expected.head(32 * 7).drop("error"), rel_tol=1e-10, abs_tol=0)
    assert frame["id"].unique(maintain_order=True).equals(expected["id"].unique(maintain_order=True))
    with pytest.warns(rr.RobrelWarning, match="Resuming: 1 of 7"):
        rr.write_batch(FLEET, CIRCUITS, tmp_path / "o.parquet", chunk_size=32)
    same(pl.read_parquet(tmp_path / "o.parquet"), expected)


def test_a_batch_says_what_it_read_and_refuses_ids_that_floats_have_merged(robrel, write, tmp_path):
    table = write("id,components.A.exposure,Site\na,12 years,x\nb,11 yr,y\n", "t.csv")
    code, _, errors = robrel("batch", FLEET, table, "--out", tmp_path / "out.csv", "--chunk-size", 4)
    assert code == 0 and "read: t.csv: 2 assets (id from 'id', 'components.A.exposure'); not used: 'Site'" in errors
    with pytest.raises(rr.InputError, match="too large to be told apart"):
        rr.run_batch(FLEET, pd.DataFrame({"id": [2**60 + 1, None, 2**60 + 2], "shared_strength": 1}))


@pytest.mark.slow
@pytest.mark.parametrize(("out", "room"), [("rows.parquet", 2000), ("rows.parquet", 8000), ("rows.csv", 40_000)])
def test_a_disk_that_fills_up_gives_an_error_and_no_output(out, room, tmp_path):
    """It fills up with the copy of the table, with a chunk, and with the output."""
    command = "-B", "-m", "robrel_jax", "batch", FLEET, CIRCUITS, "--out", tmp_path / out
    done = python(*command, limit=f"--fsize={room}")
    assert done.returncode == 2 and "Traceback" not in done.stderr and "too large" in done.stderr
    assert not (tmp_path / out).exists()


@pytest.mark.slow
def test_control_characters_are_spelt_out_in_csv(tmp_path):
    hostile = "north\x1b[2J\x07"
    rr.write_batch(example("failure-rate"), {"id": [hostile], "failures": [2]}, out := tmp_path / "results.csv")
    tree = {"kind": "fault-tree", "gates": {"top": {"or": [hostile]}}, "events": {hostile: 0.1}}
    for text in (out.read_text(), rr.run(tree).to_csv()):
        assert "north" in text and "[2J" in text and not {"\x1b", "\x07"} & set(text)
