"""Writes robrel_jax/model.schema.json from the kinds' own schemas. Run it with `make schema`."""

import json
import tomllib
from pathlib import Path

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from robrel_jax import kinds
from robrel_jax.structure.gates import KINDS
from robrel_jax.study.schema import QUOTED

SHIPPED = Path(kinds.__file__).parent.parent / "model.schema.json"
DESCRIPTIONS = tomllib.loads(Path(__file__).with_name("key_descriptions.toml").read_text("utf-8"))


def _ref(name):
    return {"$ref": f"#/definitions/{name}"}


def _table(required=(), **keys):
    return {"type": "object", "properties": keys, "additionalProperties": False} | (
        {"required": list(required)} if required else {}
    )


def _gate():
    one = {"anyOf": [{"type": "string"}, _ref("Gate")]}
    inputs = {"anyOf": [one, {"type": "array", "items": one, "minItems": 1}]}
    counted = {
        "atleast": _table(["min", "of"], min=_ref("Whole"), of=inputs),
        "cardinality": _table(["min", "max", "of"], min=_ref("Whole"), max=_ref("Whole"), of=inputs),
    }
    return _table(**dict.fromkeys(KINDS, inputs) | counted) | {"minProperties": 1, "maxProperties": 1}


_QUOTED = {"type": "string", "pattern": f"^{QUOTED.pattern}$"}
_SHAPES = {
    "Number": {"anyOf": [{"type": ["number", "null"]}, _QUOTED]},  # an editor turns inf into null
    "Whole": {"anyOf": [{"type": "integer"}, _QUOTED]},
    "Pair": {"type": "array", "items": _ref("Number"), "minItems": 2, "maxItems": 2},
    "Span": {"anyOf": [_ref("Number"), _ref("Pair")]},
    "Name": {"type": ["string", "integer"]},
    "Moment": {"type": ["number", "string"]},
    "FlagValues": {"type": ["array", "string", "number", "boolean"]},
    "Gate": _gate(),
}


class _Generator(GenerateJsonSchema):
    """TOML has no null, and editors show a key's description and not its title."""

    def function_plain_schema(self, schema):
        # pydantic would follow a reference that it has not made itself.
        return {"shape": schema["function"]["function"].__name__.title().replace("_", "")}

    def any_schema(self, schema):
        return {"shape": "Gate"}

    def nullable_schema(self, schema):
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema):
        return False


def _tidied(node):
    if isinstance(node, list):
        return [_tidied(item) for item in node]
    if not isinstance(node, dict):
        return node
    found = {
        key: _tidied(item) for key, item in node.items() if key != "default" or isinstance(item, str | int | float)
    }
    if isinstance(found.get("shape"), str):
        found |= _ref(found.pop("shape"))
    # In draft 7 a reference hides whatever stands beside it.
    return {"allOf": [{"$ref": found.pop("$ref")}], **found} if "$ref" in found and len(found) > 1 else found


def _described(name, section):
    own = next((DESCRIPTIONS[key] for key in DESCRIPTIONS if key in name and key != "all"), {})
    for key, schema in section["properties"].items():
        column = "Columns" in name and key != "unused" and f"The table's column for {key.replace('_', ' ')}."
        schema["description"] = column or own.get(key) or DESCRIPTIONS["all"][key]
    return {key: item for key, item in section.items() if key not in ("title", "description")}


def model_schema():
    schemas = {name: kinds.find(name).schema for name in kinds.names()}
    options = {"ref_template": "#/definitions/{model}", "schema_generator": _Generator}
    refs, found = models_json_schema([(schema, "validation") for schema in schemas.values()], **options)
    sections = {name: _described(name, section) for name, section in sorted(found["$defs"].items())}
    choices = [refs[schema, "validation"] for schema in schemas.values()]
    for name, choice in zip(schemas, choices, strict=True):
        sections[choice["$ref"].rpartition("/")[2]]["properties"]["kind"]["enum"] = [name]
    whole = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A robrel model file",
        "type": "object",
        "properties": {"kind": {"enum": list(schemas), "description": DESCRIPTIONS["all"]["kind"]}},
        "required": ["kind"],
        # The first puts an error at its key. The second always holds, and is for editors that complete from no `if`.
        "allOf": [
            {"if": {"properties": {"kind": {"const": name}}, "required": ["kind"]}, "then": choice}
            for name, choice in zip(schemas, choices, strict=True)
        ],
        "anyOf": [*choices, {}],
        "definitions": _SHAPES | _tidied(sections),
    }
    return json.dumps(whole, indent=1).replace("robrel_jax__kinds__", "") + "\n"


if __name__ == "__main__":
    SHIPPED.write_text(model_schema(), "utf-8")
