"""`robrel check` as a whole process, on every case study and on the acceptance models if they are at hand."""

import json

import numpy as np

import robrel_jax as rr
from benchmarks.timing import MODELS, ROBREL, compare, once, process, show
from robrel_jax.kinds import load

ACCEPTANCE = MODELS.parent.parent / "shared" / "acceptance"


def from_an_empty_cache(model, name, repeats):
    done = process([*ROBREL, "check", model, "--json"], repeats)
    assert all(row["agrees"] for row in json.loads(done.value)["checks"])
    detail = f"{done.seconds:.1f} s with the cache filled" if repeats else ""
    show(f"{name}, with an empty cache", done.seconds + done.compiling, " s", at_most=60, detail=detail)


def against_a_fit_for_each_prior():
    """The same twin, chains and draws through NumPyro's MCMC class, which compiles again for each prior."""
    ours = once(lambda: rr.check(MODELS / "double-circuit"))
    rows = [row for row in ours.value if row.quantity == "common_rate" and row.side != "inside"]

    def fit_each():
        priors = sorted({row.prior for row in ours.value})
        return [ours.value.fit(prior, chains=16, warmup=400, draws=1500).get_samples() for prior in priors]

    plain = once(fit_each)
    assert all(abs(np.mean(plain.value[row.prior]["common_rate"]) - row.mcmc) < 6 * row.mcse for row in rows)
    compiling = ours.seconds - once(lambda: rr.check(MODELS / "double-circuit")).seconds
    compare("double-circuit, first call, against a fit for each prior", ours._replace(compiling=compiling), plain)


def run():
    against_a_fit_for_each_prior()
    for model in sorted(MODELS.glob("*/model.toml")):
        from_an_empty_cache(model, model.parent.name, repeats=1)
    for model in sorted(ACCEPTANCE.glob("*.toml")):
        try:
            load(model)
        except rr.InputError as error:
            print(f"  Not timed: {error}")
        else:
            from_an_empty_cache(model, model.stem, repeats=0)
