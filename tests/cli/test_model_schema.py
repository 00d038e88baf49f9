"""The JSON Schema of model files, held against an independent validator."""

import json
import re
import tomllib

import jsonschema
import pytest
from examples import EXAMPLES, example
from helpers import MODELS, ROOT

from robrel_jax import kinds
from robrel_jax.errors import InputError
from tools.model_schema import SHIPPED, model_schema

SCHEMA = json.loads(SHIPPED.read_text())
VALIDATOR = jsonschema.Draft7Validator(SCHEMA)


def is_valid(document):
    """An editor gives the validator a date as text, and an infinity as null."""
    return VALIDATOR.is_valid(json.loads(json.dumps(document, default=str), parse_constant=lambda _: None))


def test_the_shipped_schema_is_that_of_the_code(robrel):
    assert SHIPPED.read_text() == model_schema(), "Run make schema."
    jsonschema.Draft7Validator.check_schema(SCHEMA)
    assert json.loads(robrel("schema")[1]) == SCHEMA


def test_every_model_that_we_keep_is_valid():
    texts = [path.read_text() for home in (MODELS, ROOT / "tests/released") for path in home.rglob("*.toml")]
    pages = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    texts += re.findall(r"^```toml\n(kind.*?)^```", pages, re.DOTALL | re.MULTILINE)
    documents = [*map(tomllib.loads, texts), *map(example, EXAMPLES), example("failure-rate", {"exposure": "1e3"})]
    assert len(documents) > 60 and [own for own in documents if not is_valid(own)] == []


def tables(value, path=()):
    if isinstance(value, dict):
        yield path, value
        for key, item in value.items():
            yield from tables(item, (*path, key))


@pytest.mark.parametrize("kind", EXAMPLES)
def test_it_refuses_the_keys_and_values_that_robrel_refuses(kind):
    def is_read(document):
        try:
            kinds.draft(document)
        except InputError:
            return False
        return True

    verdicts = []
    for path, table in tables(example(kind)):
        changes = [("misspelt", True), *((key, True) for key in table)] if path[:1] != ("gates",) else []
        for key, value in changes:
            changed = example(kind, {".".join((*path, key)): value})
            verdicts.append((is_valid(changed), is_read(changed)))
    assert len(verdicts) > 5 and set(verdicts) == {(False, False)}


@pytest.mark.parametrize("gate", [{"und": ["a"]}, {"or": []}, {"or": ["a"], "and": ["b"]}, {"atleast": {"of": ["a"]}}])
def test_it_checks_gates(gate):
    assert not is_valid(example("fault-tree", {"gates.top": {"or": ["a", gate]}}))


def test_a_new_study_points_an_editor_to_it(robrel, tmp_path):
    robrel("new", "circuit", tmp_path)
    first, rest = (tmp_path / "model.toml").read_text().split("\n", 1)
    assert json.loads((tmp_path / first.removeprefix("#:schema ")).read_text()) == SCHEMA
    assert rest == (MODELS / "circuit/model.toml").read_text()
