"""A second `rr.run` of trees with lognormal events, against SCRAM's uncertainty analysis.

The targets are for middling trees and for large ones. Baobab2, of 32 events, shows what a run costs at the least.
"""

import shutil
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

from lxml import etree

import robrel_jax as rr
from benchmarks.random_trees import random_tree, samples
from benchmarks.timing import compare, once, process

ROUNDS, PATIENCE = 9, 60  # fewer rounds once SCRAM has taken that many seconds


def with_lognormal_events(source, target):
    """Each probability becomes the mean of a lognormal with an error factor of 3."""
    events = etree.parse(source)
    for number in events.xpath("//define-basic-event/float"):
        deviate = etree.Element("lognormal-deviate")
        for value in (number.get("value"), "3", "0.95"):
            etree.SubElement(deviate, "float", value=value)
        number.getparent().replace(number, deviate)
    events.write(target)
    return str(target)


def against_scram(name, sources, folder, draws, at_least):
    files = [with_lognormal_events(source, Path(folder) / f"lognormal-{source.name}") for source in sources]
    options = "--bdd", "--probability", "true", "--limit-order", "1", "--uncertainty", "true", "--num-trials", draws
    first = once(solve := partial(rr.run, {"kind": "fault-tree", "tree": files, "draws": draws}))
    peers, runs = [], []
    # They take turns, since the machine's speed drifts within seconds.
    while len(peers) < ROUNDS and sum(one.seconds for one in peers) < PATIENCE:
        peers.append(process(["scram", *options, *files], 0))
        runs.append(once(solve))
    peer, ours = (own[0]._replace(seconds=median(one.seconds for one in own)) for own in (peers, runs))
    ours = ours._replace(compiling=max(first.seconds - ours.seconds, 0.0))
    measure = etree.fromstring(peer.value.encode()).find("results/measure")
    mean, spread = (float(measure.find(tag).get("value")) for tag in ("mean", "standard-deviation"))
    assert abs(ours.value.row("top_probability").upper - mean) < 4 * spread / draws**0.5
    compare(f"{name} with {draws:,} draws, against SCRAM", ours, peer, at_least=at_least)


def run():
    if not shutil.which("scram"):
        print("  SCRAM is not installed, so there is nothing to compare with.")
        return
    baobab1, baobab2, cea9601, *_ = samples()
    with tempfile.TemporaryDirectory() as folder:
        against_scram("Baobab2, which is small,", baobab2, folder, 20_000, None)
        against_scram("Baobab1", baobab1, folder, 20_000, 20)
        for events, seed in product((100, 200), range(3)):
            (path := Path(folder) / f"{seed}.xml").write_text(random_tree(seed, events))
            against_scram(f"random tree {seed} of {events} events", [path], folder, 20_000, 20)
        against_scram("CEA9601", cea9601, folder, 2000, 5)
