"""Fault trees against SCRAM, on the industrial samples that its package installs."""

import json
import shutil
import tempfile
from pathlib import Path

from lxml import etree

import robrel_jax as rr
from benchmarks.timing import ROBREL, compare, process, show, warm

DRAWS = 100_000


def with_beta_events(name, folder):
    """The sample's files, with each probability replaced by a Beta of that mean."""
    stem = Path(shutil.which("scram")).resolve().parent.parent / "share/scram/input" / name
    events = etree.parse(f"{stem}-basic-events.xml")
    for number in events.xpath("//define-basic-event/float"):
        mean, deviate = float(number.get("value")), etree.Element("beta-deviate")
        for shape in (2, 2 * (1 - mean) / mean):
            etree.SubElement(deviate, "float", value=repr(float(shape)))
        number.getparent().replace(number, deviate)
    events.write(path := Path(folder) / f"{stem.name}-events.xml")
    return [f"{stem}.xml", str(path)]


def run():
    if not shutil.which("scram"):
        print("  SCRAM is not installed, so there is nothing to compare with.")
        return
    with tempfile.TemporaryDirectory() as folder:
        files = with_beta_events("Baobab/baobab1", folder)
        options = "--bdd", "--probability", "true", "--limit-order", "1", "--uncertainty", "true", "--num-trials", DRAWS
        peer = process(["scram", *options, *files], 2)
        whole = process([*ROBREL, "run", *files, "--json"])
        tree = rr.read_open_psa(files)
        inner = warm(lambda: rr.fault_tree.analyse(tree, draws=DRAWS))
        measure = etree.fromstring(peer.value.encode()).find("results/measure")
        mean, spread = (float(measure.find(tag).get("value")) for tag in ("mean", "standard-deviation"))
        for ours in (json.loads(whole.value)["results"][0]["upper"], inner.value.top_probability.upper):
            assert abs(ours - mean) < 4 * spread / DRAWS**0.5
        compare("Baobab1 with 100,000 draws, whole process, against SCRAM", whole, peer, at_least=2)
        compare("the same, warm", inner, peer, at_least=10)

        model = Path(folder) / "model.toml"
        for draws in (1000, 20_000):
            model.write_text(
                f'kind = "fault-tree"\ndraws = {draws}\n'
                f"tree = {json.dumps(with_beta_events('CEA9601/CEA9601', folder))}"
            )
            used = process([*ROBREL, "run", model], 0)
            show(
                f"memory for CEA9601 with {draws:,} draws",
                used.gigabytes,
                " GB",
                at_most=2,
                detail=f"{used.seconds:.0f} s",
            )
        model.write_text(f'kind = "fault-tree"\ndraws = 10_000_000\ntree = {json.dumps(files)}')
        used = process([*ROBREL, "run", model], 0)
        show(
            "memory for Baobab1 with 10,000,000 draws, the limit",
            used.gigabytes,
            " GB",
            at_most=2,
            detail=f"{used.seconds:.0f} s",
        )
