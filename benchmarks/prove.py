"""A proof of each case study, the reading and the run of its model included."""

from functools import partial

import robrel_jax as rr
from benchmarks.timing import MODELS, show, warm


def run():
    for model in sorted(MODELS.glob("*/model.toml")):
        if model.parent.name in ("station-blackout", "worn-pumps"):  # a plant and a Weibull system have no proof
            continue
        timing = warm(partial(rr.prove, model))
        assert timing.value.proved
        detail = f"{len(timing.value.rows)} rows; compiling {timing.compiling:.1f} s"
        show(model.parent.name, timing.seconds, " s", at_most=1, detail=detail)
