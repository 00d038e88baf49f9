"""The result of a study, with what its report says beside the rows."""

from functools import partial

from robrel_jax.errors import InputError
from robrel_jax.report.charts import Chart
from robrel_jax.report.findings import Account, AnyFindings
from robrel_jax.report.result import Result
from robrel_jax.study import handbook_report
from robrel_jax.study.run import Study

_CUT_SETS = 10


def _first_cut_sets(study: Study) -> AnyFindings | str | None:
    if study.kind.cut_sets is None:
        return None
    from robrel_jax.plant.cut_sets import Wanted
    from robrel_jax.structure.workspace import TooManyNodes
    from robrel_jax.study.cut_sets import cut_sets_in

    try:
        return cut_sets_in(study, Wanted(_CUT_SETS, None, brief=True))
    except TooManyNodes:
        return "They would take long to find, so they are left out here. Run robrel cutsets."
    except InputError as error:
        return f"There are none to show. {error}"


def _charts(study: Study) -> list[Chart]:
    return [*study.kind.charts(study.solved), *handbook_report.charts(study.problem.inputs)]


def result_of(study: Study) -> Result:
    """Solves a study, and gathers its rows and all that its report says."""
    kind = study.kind
    problem = study.problem
    warnings = study.warnings
    solved = study.solved
    account = Account(
        answer=list(kind.answer(solved)),
        decisions=list(kind.decisions(solved)) if kind.decisions else [],
        headline=[solved.all_rows[place] for place in kind.headline(solved)],
        assumptions=list(kind.assumptions(problem)),
        inputs=study.source.listing(),
        priors=partial(handbook_report.table, problem.inputs),
        drawings=partial(kind.drawings, solved) if kind.drawings else list,
        charts=partial(_charts, study),
        cut_sets=partial(_first_cut_sets, study),
    )
    return Result(problem.spec.kind, problem.title, solved.all_rows, warnings, study.provenance, account)
