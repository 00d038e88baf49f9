"""Point values of SCRAM's samples, and of random trees whose many repeated events make a bad order costly."""

import random
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from lxml import etree

import robrel_jax as rr
from benchmarks.supported_trees import supported_tree
from benchmarks.timing import show

TREES = {200: 300, 500: 30}  # for each number of events
SUPPORTED_TREES = 20
GATES_AN_EVENT, PROBABILITY = 0.58, 0.05


def random_tree(seed, events=200):
    """As Open-PSA XML. The upper gates have events of their own, and the lower ones repeat them."""
    generator, gates = random.Random(seed), round(GATES_AN_EVENT * events)
    below = [[] for _ in range(gates)]
    for gate in range(1, gates):
        below[generator.randrange(gate // 3, gate // 2 + 1)].append(f'<gate name="g{gate}"/>')
    text, used = [], 0
    for gate, inputs in enumerate(below):
        count = generator.randint(3, 6)
        own = range(used, used + count) if used + count <= events else generator.sample(range(events), count)
        used += count
        kind = generator.choice(["and", "or"]) if gate > 4 else "or"
        leaves = "".join(f'<basic-event name="e{event}"/>' for event in own)
        text.append(f'<define-gate name="g{gate}"><{kind}>{"".join(inputs)}{leaves}</{kind}></define-gate>')
    value = f'<float value="{PROBABILITY}"/>'
    text += [f'<define-basic-event name="e{event}">{value}</define-basic-event>' for event in range(events)]
    return f'<opsa-mef><define-fault-tree name="t">{"".join(text)}</define-fault-tree></opsa-mef>'


def samples():
    """The files of each fault tree that SCRAM installs, but those with several tops."""
    folder = Path(shutil.which("scram")).resolve().parent.parent / "share/scram/input"
    split = ("Baobab/baobab1", "Baobab/baobab2", "CEA9601/CEA9601", "Chinese/chinese")
    whole = ("BSCU/BSCU", "HIPPS/HIPPS", "Lift/lift", "SmallTree/SmallTree", "Theatre/theatre", "ne574/ne574")
    pairs = [[folder / f"{name}.xml", folder / f"{name}-basic-events.xml"] for name in split]
    return pairs + [[folder / f"{name}.xml"] for name in whole]


def times_of(trees):
    """One process, so each tree's time includes whatever it is the first to compile."""
    ours, theirs = [], []
    for files in trees:
        start = time.perf_counter()
        found = rr.run({"kind": "fault-tree", "tree": list(map(str, files)), "draws": 100}).row("point_probability")
        ours.append(time.perf_counter() - start)
        start = time.perf_counter()
        command = ["scram", "--bdd", "--probability", "true", "--limit-order", "1", *files]
        report = etree.fromstring(subprocess.run(command, capture_output=True, check=True).stdout)
        theirs.append(time.perf_counter() - start)
        assert abs(found.upper / float(report.find("results/sum-of-products").get("probability")) - 1) < 1e-5, files
    return ours, theirs


def show_ratio(what, ours, theirs, at_most=None):
    show(f"{what}, over SCRAM's", ours / theirs, "×", at_most=at_most, detail=f"{ours:.3g} s against {theirs:.3g} s")


def against_scram(what, trees):
    times = times_of(trees)
    for name, summary in (("total", sum), ("median", statistics.median), ("slowest", max)):
        show_ratio(f"{name} of {what}", *map(summary, times), at_most=1 if summary is sum else None)


def generated(what, texts):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{place}.xml" for place in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        against_scram(f"{len(paths)} {what}", [[path] for path in paths])


def run():
    if not shutil.which("scram"):
        print("  SCRAM is not installed, so there is nothing to compare with.")
        return
    against_scram("SCRAM's 10 samples", samples())
    for events, count in TREES.items():
        generated(f"random trees of {events} events", [random_tree(seed, events) for seed in range(count)])
    generated("trees with shared supports", [supported_tree(seed) for seed in range(SUPPORTED_TREES)])
