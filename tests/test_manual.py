"""The examples in the README and the docs, the notebooks and the case studies' scripts all run."""

import json
import re
import runpy
import shutil

import nbformat
import numpy as np
import pytest
from helpers import MODELS, ROOT, in_terminal, python
from nbclient import NotebookClient

NOTEBOOKS = ROOT / "notebooks"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)", page.read_text()):
        path = page.parent / (target or page.name)
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert path.exists() and anchor in [re.sub(r"[^\w -]", "", own).lower().replace(" ", "-") for own in headings]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path):
    """`sh` blocks that install or start a server are marked `console`, and whole model files begin with `kind`."""
    shutil.copytree(MODELS, tmp_path / "models")
    commands, printed = blocks(page, "sh"), ""
    for i, model in enumerate(block for block in blocks(page, "toml") if block.startswith("kind")):
        (tmp_path / f"model-{i}.toml").write_text(model)
        commands.append(f"robrel run model-{i}.toml")
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    for command in [*commands, "python example.py"]:
        done = in_terminal(command, 110, cwd=tmp_path)
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        printed += done.stdout + done.stderr
    for line in "".join(blocks(page, "text")).splitlines():
        assert line.split() in [own.split() for own in printed.splitlines()] or not line


def executed(name, *more):
    """A notebook's cells once they have run, and after them those with this further code."""
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
    notebook.cells += map(nbformat.v4.new_code_cell, more)
    cells = NotebookClient(notebook, timeout=900, resources={"metadata": {"path": NOTEBOOKS}}).execute().cells
    assert any(cell.get("outputs") for cell in cells[: len(cells) - len(more)])
    return cells


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({path.stem for path in NOTEBOOKS.glob("*.ipynb")} - {"interval-sampling"}))
def test_notebooks(name):
    executed(name)


@pytest.mark.slow
def test_the_notebook_on_interval_sampling_reproduces_table_2_within_monte_carlo_error():
    last = executed("interval-sampling", "import json; print(json.dumps(table_2))")[-1]
    rows = [row[2:] for row in json.loads("".join(output.text for output in last.outputs))]
    # The paper's coverage has the same sampling error as ours, and its medians are rounded to 0.01.
    for (coverage, *medians), (published, *limits) in zip(
        rows[2::3], [(0.987, 1.17, 5.10), (0.988, 1.26, 5.42)], strict=True
    ):
        assert abs(coverage - published) < 3 * np.sqrt(2 * published * (1 - published) / 10_000)
        np.testing.assert_allclose(medians, limits, rtol=0.008)
    assert rows[4][0] == pytest.approx(0.70, abs=0.02)


@pytest.mark.parametrize(
    ("script", "data"),
    [
        ("fleet/generate.py", "circuits.csv"),
        ("water-supply/simulate.py", "tests.csv"),
        ("worn-pumps/simulate.py", "records.csv"),
    ],
)
def test_simulated_data_come_from_their_scripts(script, data, tmp_path):
    assert python(shutil.copy(MODELS / script, tmp_path)).returncode == 0
    assert (tmp_path / data).read_text() == (MODELS / script).with_name(data).read_text()


def test_the_blackout_simulator_matches_a_fresh_power_flow_at_every_step():
    from scipy.sparse.csgraph import connected_components

    grid = runpy.run_path(str(MODELS / "blackout/simulate.py"))["Grid"](40, np.random.default_rng(0))

    def cascade(out, random):
        while True:
            lines = np.setdiff1d(np.arange(len(grid.ends)), out)
            incidence = np.eye(40)[grid.ends[lines, 0]] - np.eye(40)[grid.ends[lines, 1]]
            island = connected_components(incidence.T @ incidence != 0)[1]
            supply = np.bincount(island, grid.generation)[island]
            demand = np.bincount(island)[island]
            served = np.minimum(1, supply / demand)
            flows = (
                incidence
                @ np.linalg.pinv(incidence.T @ incidence, 1e-10)
                @ (grid.generation * served * demand / supply - served)
            )
            if not (overloaded := lines[np.abs(flows) > grid.limits[lines] + 1e-9]).size:
                return 1 - served.mean()
            out = [*out, random.choice(overloaded)]

    outages = [np.random.default_rng(i).choice(78, 3, replace=False) for i in range(60)]
    fast, plain = ([run(out, np.random.default_rng(0)) for out in outages] for run in (grid.cascade, cascade))
    np.testing.assert_allclose(fast, plain, atol=1e-9)
    assert np.count_nonzero(np.round(plain, 9)) > 10 and grid.cascade([5], None) == 0
