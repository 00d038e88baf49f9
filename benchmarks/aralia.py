"""The public Aralia trees against SCRAM. They are for measuring only: tune on SCRAM's samples and on random trees."""

import os
import shutil
import tempfile
from pathlib import Path

from benchmarks import lognormal_trees, random_trees

APART, LEFT_OUT = "das9701", "nus9601"  # the first takes longer than all the rest; the second has 1,567 events


def run():
    if not (shutil.which("scram") and (folder := os.environ.get("ARALIA"))):
        print("  Install SCRAM, and set ARALIA to the folder input/Aralia of its source.")
        return
    trees = [path for path in sorted(Path(folder).glob("*.xml")) if path.stem not in (APART, LEFT_OUT)]
    random_trees.against_scram(f"{len(trees)} Aralia trees", [[path] for path in trees])
    sizes = {path: path.read_text().count("<define-basic-event") for path in trees}
    middle = len(trees) // 2
    with tempfile.TemporaryDirectory() as scratch:
        for path in sorted(trees, key=sizes.get)[middle - 1 : middle + 2]:
            lognormal_trees.against_scram(f"{path.stem}, {sizes[path]} events,", [path], scratch, 20_000, 20)
    hardest = random_trees.times_of([[Path(folder) / f"{APART}.xml"]])
    random_trees.show_ratio(APART, *map(sum, hardest))
