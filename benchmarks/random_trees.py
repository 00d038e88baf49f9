"""Random fault trees of about 200 events, many of them repeated, on which a bad variable order costs a great deal."""

import random
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from lxml import etree

import robrel_jax as rr
from benchmarks.timing import show

TREES, GATES, EVENTS, PROBABILITY = 300, 116, 200, 0.05


def random_tree(seed):
    """As Open-PSA XML. The upper gates have events of their own, and the lower ones repeat them."""
    generator = random.Random(seed)
    below = [[] for _ in range(GATES)]
    for gate in range(1, GATES):
        below[generator.randrange(gate // 3, gate // 2 + 1)].append(f'<gate name="g{gate}"/>')
    text, used = [], 0
    for gate, inputs in enumerate(below):
        count = generator.randint(3, 6)
        own = range(used, used + count) if used + count <= EVENTS else generator.sample(range(EVENTS), count)
        used += count
        kind = generator.choice(["and", "or"]) if gate > 4 else "or"
        events = "".join(f'<basic-event name="e{event}"/>' for event in own)
        text.append(f'<define-gate name="g{gate}"><{kind}>{"".join(inputs)}{events}</{kind}></define-gate>')
    value = f'<float value="{PROBABILITY}"/>'
    text += [f'<define-basic-event name="e{event}">{value}</define-basic-event>' for event in range(EVENTS)]
    return f'<opsa-mef><define-fault-tree name="t">{"".join(text)}</define-fault-tree></opsa-mef>'


def run():
    if not shutil.which("scram"):
        print("  SCRAM is not installed, so there is nothing to compare with.")
        return
    ours, theirs = [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(TREES):
            (path := Path(folder) / "tree.xml").write_text(random_tree(seed))
            start = time.perf_counter()
            tree = rr.read_open_psa(path)
            found = float(rr.fault_tree.probability(tree, dict.fromkeys(tree.events, PROBABILITY)))
            ours.append(time.perf_counter() - start)
            start = time.perf_counter()
            command = ["scram", "--bdd", "--probability", "true", "--limit-order", "1", path]
            report = etree.fromstring(subprocess.run(command, capture_output=True, check=True).stdout)
            theirs.append(time.perf_counter() - start)
            assert abs(found / float(report.find("results/sum-of-products").get("probability")) - 1) < 1e-5, seed
    for name, summary in (("median", statistics.median), ("slowest", max)):
        detail = f"{summary(ours):.3g} s against {summary(theirs):.3g} s"
        show(
            f"{name} of {TREES} trees, compiling included, over SCRAM's",
            summary(ours) / summary(theirs),
            "×",
            detail=detail,
        )
