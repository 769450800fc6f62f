"""Strict tables for site files and profiles, and their faults in plain words."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from drivers.errors import InputError, suggestion


class Table(BaseModel):
    """A TOML table. A key that nothing reads is an error, so a typo cannot pass for a default."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


T = TypeVar("T", bound=Table)


def parse(model: type[T], data: Mapping[str, Any], path: Path | str, place: str = "") -> T:
    """Validate `data`, or raise its most telling fault. `place` is where the table is in the file."""
    try:
        return model.model_validate(data, context={"folder": Path(path).parent})
    except ValidationError as faults:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        fault = min(faults.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(path, _place(place, fault, data), _cause(fault, model)) from None


def _steps(fault: ErrorDetails, data: Any) -> Iterator[str | int]:
    """The fault's path through the file, without the labels that pydantic adds for unions."""
    for depth, step in enumerate(fault["loc"], 1):
        steps = range(len(data)) if isinstance(data, list) else data if isinstance(data, Mapping) else ()
        if step in steps:
            data = data[step]
        elif not (fault["type"] == "missing" and depth == len(fault["loc"])):
            continue
        yield step


def _place(place: str, fault: ErrorDetails, data: Any) -> str:
    for step in _steps(fault, data):
        place += f"[{step + 1}]" if isinstance(step, int) else f".{step}"
    return place.lstrip(".")


def _cause(fault: ErrorDetails, model: type[Table]) -> str:
    given, context = fault["input"], fault.get("ctx", {})
    match fault["type"]:
        case "extra_forbidden":
            return "unknown key" + suggestion(str(fault["loc"][-1]), _keys_beside(fault, model))
        case "missing":
            return "this key is required"
        case "value_error" | "assertion_error":
            return str(context["error"])
        case "union_tag_not_found":
            return f"the key {context['discriminator']} is required"
        case "union_tag_invalid":
            tags = [tag.strip(" '") for tag in context["expected_tags"].split(",")]
            key = context["discriminator"].strip("'")
            return f"unknown {key} {context['tag']!r}" + suggestion(context["tag"], tags)
        case "model_type" | "dict_type" | "model_attributes_type":
            return "should be a table"
        case "tuple_type" | "list_type":
            return "should be a list; a list of tables takes double brackets, as in [[...]]"
    cause = fault["msg"].removeprefix("Input ").removeprefix("String ").split(", unable to")[0]
    return cause if isinstance(given, dict | list) else f"{cause}, not {given!r:.60}"


def _keys_beside(fault: ErrorDetails, model: type[Table]) -> list[str]:
    """The keys that are allowed in the table where an unknown one was found."""
    schema = model.model_json_schema()

    def choices(node: dict[str, Any]) -> list[dict[str, Any]]:
        if "$ref" in node:
            return choices(schema["$defs"][node["$ref"].rpartition("/")[2]])
        return [leaf for option in node.get("anyOf", ()) for leaf in choices(option)] or [node]

    def inner(node: dict[str, Any], step: str | int) -> Any:
        if tagged := node.get("discriminator", {}).get("mapping", {}).get(step):
            return {"$ref": tagged}
        if isinstance(step, int):
            return node.get("items")
        return node.get("properties", {}).get(step) or node.get("additionalProperties")

    nodes = choices(schema)
    for step in fault["loc"][:-1]:
        found = [inner(node, step) for node in nodes]
        nodes = [leaf for node in found if isinstance(node, dict) for leaf in choices(node)] or nodes
    return list({key: None for node in nodes for key in node.get("properties", ())})
