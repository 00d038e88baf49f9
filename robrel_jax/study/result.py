"""The result of a study, with what its report says beside the rows."""

from functools import partial

from robrel_jax.errors import InputError
from robrel_jax.report.findings import Account, AnyFindings
from robrel_jax.report.result import Result
from robrel_jax.study.run import Study

_CUT_SETS = 10


def _first_cut_sets(study: Study) -> AnyFindings | str | None:
    if study.kind.cut_sets is None:
        return None
    from robrel_jax.plant.cut_sets import Wanted
    from robrel_jax.structure.workspace import TooManyNodes
    from robrel_jax.study.cut_sets import found_in

    try:
        return found_in(study, Wanted(_CUT_SETS, None, brief=True))
    except TooManyNodes:
        return "They would take long to find, so they are left out here. Run robrel cutsets."
    except InputError as error:
        return f"There are none to show. {error}"


def result_of(study: Study) -> Result:
    kind, problem, warnings, solved = study.kind, study.problem, study.warnings, study.solved
    answer, assumptions = list(kind.answer(solved)), list(kind.assumptions(problem))
    decisions = list(kind.decisions(solved)) if kind.decisions else []
    later = partial(kind.charts, solved), partial(_first_cut_sets, study)
    account = Account(answer, assumptions, study.source.listing(), *later, decisions)
    return Result(problem.spec.kind, problem.title, solved.all_rows, warnings, study.provenance, account)
