"""The JSON schema of a study's file, for editors. `make schema` writes it to study.schema.json.

It is generated from the pydantic models, but describes a study as it is written: a number may be a
formula, a single value may stand for a list, and a key may be left empty. It knows each key's type,
and not how keys depend on each other, which `stepsmith check` tests.
"""

import json
import sys
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from stepsmith._files.stored import write_text
from stepsmith._goals.stages import goal_class, goal_kinds
from stepsmith._settings.fields import Choices, Section, as_formula, as_list, read_number
from stepsmith._settings.schema import DEFAULT_KIND, Given, Goal

Schema = dict[str, Any]


def _or_type(schema: Schema, kind: str) -> Schema:
    """Return `schema`, widened to take every value of the JSON type `kind` too."""
    if "type" in schema and "enum" not in schema:
        return schema | {"type": list(dict.fromkeys([*as_list(schema["type"]), kind]))}
    options = schema["anyOf"] if schema.keys() == {"anyOf"} else [schema]
    if {"type": kind} in options:
        return schema
    return {"anyOf": [*options, {"type": kind}]}


class _AsWritten(GenerateJsonSchema):
    """Pydantic's generator, taught what the validators of `_settings/fields.py` accept."""

    def function_before_schema(self, schema: Any) -> Schema:
        """Describe a setting that a validator converts before its type is checked."""
        converted = super().function_before_schema(schema)
        validator = schema["function"]["function"]
        if validator is read_number:
            return _or_type(converted, "string")
        if validator is as_formula:
            return _or_type(converted, "number")
        if validator is as_list:
            return {"anyOf": [converted, converted["items"]]}
        return converted

    def function_after_schema(self, schema: Any) -> Schema:
        """Describe a setting that a validator checks further, with its words if it is a choice."""
        checked = super().function_after_schema(schema)
        validator = schema["function"]["function"]
        if isinstance(validator, Choices):
            return checked | {"enum": list(validator.words)}
        return checked

    def default_schema(self, schema: Any) -> Schema:
        """Describe a setting that may be empty. Its default is left out: each goal has its own."""
        inner = self.generate_inner(schema["schema"])
        if "le" in inner:  # pydantic leaves a limit that follows a validator under its own name
            inner["maximum"] = inner.pop("le")
        return _or_type(inner, "null")

    def field_title_should_be_set(self, schema: Any) -> bool:
        """Return False, since a title would only repeat the key."""
        return False


def _goal_schema(options: dict[str, Schema]) -> Schema:
    """Return the schema of the setting `goal`, given that of each goal's `options` by its kind."""
    cases = []
    for kind, schema in options.items():
        is_of_kind: Schema = {"type": "object", "properties": {"kind": {"const": kind}}}
        if kind != DEFAULT_KIND:
            is_of_kind["required"] = ["kind"]
        cases.append({"if": is_of_kind, "then": schema})
    kinds = {"enum": [*options, None]}
    return {"anyOf": [kinds, {"type": "object", "properties": {"kind": kinds}}], "allOf": cases}


def study_schema() -> Schema:
    """Return the schema of a study of any goal."""
    goals = {kind: goal_class(kind) for kind in goal_kinds()}
    models: list[type[Section]] = [Given, *goals.values()]
    references, shared = models_json_schema(
        [(model, "validation") for model in models], schema_generator=_AsWritten
    )
    definitions = shared["$defs"]
    del definitions[Goal.__name__]  # the goals themselves take their base class's place
    study = definitions.pop(Given.__name__)
    study["properties"]["goal"] = _goal_schema(
        {kind: references[model, "validation"] for kind, model in goals.items()}
    )
    study["title"] = "A Stepsmith study"
    study["description"] = "docs/reference/studies.md and config.yaml explain each key."
    return {"$schema": _AsWritten.schema_dialect, **study, "$defs": definitions}


if __name__ == "__main__":
    write_text(sys.argv[1], json.dumps(study_schema(), indent=1) + "\n")
