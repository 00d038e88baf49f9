"""What import-linter cannot see of the layout: names within modules, and files."""

import ast
import re

from helpers import ROOT

PACKAGE = ROOT / "robrel_jax"
SOURCES = sorted(PACKAGE.rglob("*.py"))


def folders(parent):
    return {path.parent.name for path in parent.glob("*/*.py")}


def test_no_package_imports_an_underscore_name_from_another():
    found = []
    for path in SOURCES:
        own = ".".join(path.parent.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("robrel_jax"):
                home = (
                    node.module if (ROOT / node.module.replace(".", "/")).is_dir() else node.module.rpartition(".")[0]
                )
                names = [*node.module.split("."), *(alias.name for alias in node.names)]
                found += [(path.name, name) for name in names if re.match("_[a-zA-Z]", name) and home != own]
    assert len(SOURCES) > 100 and not found


def test_large_kinds_have_the_same_rooms():
    rooms = {"__init__.py", "schema.py", "problem.py", "wording.py", "charts.py", "trials.py"}
    large = folders(PACKAGE / "kinds") - {"parts"}
    assert large and all({path.name for path in (PACKAGE / "kinds" / name).glob("*.py")} >= rooms for name in large)


def test_the_tests_mirror_the_package():
    assert folders(ROOT / "tests") == folders(PACKAGE)


def test_few_lines_give_up_their_types():
    trees = [ast.parse(path.read_text()) for path in SOURCES]
    uses = [
        {node.lineno for node in ast.walk(tree) if "Any" in (getattr(node, "id", 0), getattr(node, "name", 0))}
        for tree in trees
    ]
    assert 0 < sum(map(len, uses)) <= 80
