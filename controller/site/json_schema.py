"""The site file as a JSON Schema. It knows keys, types and ranges; only `check` knows how they fit."""

import json

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from controller.site.site import site_table
from drivers.profile import built_in_names


class _ForToml(GenerateJsonSchema):
    """TOML has no null: such a key is left out."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        return {key: value for key, value in super().default_schema(schema).items() if value is not None}

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def schema_text() -> str:
    schema = site_table().model_json_schema(schema_generator=_ForToml)
    schema["$defs"]["Link"]["properties"]["profile"]["examples"] = built_in_names()
    schema |= {"title": "Microgrid site", "description": "A site file for `microgrid`."}
    return json.dumps({"$schema": _ForToml.schema_dialect, **schema}, indent=1) + "\n"
