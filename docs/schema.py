"""Build the JSON schema of job files from the declarations of the job keys."""

from typing import Any, get_args

from mpiapp.job.keys import ALIASES, MODELS, Scan
from mpiapp.job.read import TOP_KEYS

BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum"}


def _range(annotation: Any) -> dict[str, Any]:
    """The constraints on a key's numbers, such as ``{"type": "integer", "minimum": 3}``.

    Pydantic's own schema lacks them, because it describes the input before a reader converts it.
    """
    if annotation is int:
        return {"type": "integer"}
    found = {
        word: getattr(annotation, key) for key, word in BOUNDS.items() if hasattr(annotation, key)
    }
    for part in (*get_args(annotation), *getattr(annotation, "metadata", ())):
        found |= _range(part)
    return found


def _narrowed(typed: Any, numbers: dict[str, Any]) -> Any:
    """Add the constraints `numbers` wherever the schema `typed` allows a number."""
    if typed == {"type": "number"}:
        return typed | numbers
    if isinstance(typed, dict):
        return _merged({key: _narrowed(part, numbers) for key, part in typed.items()})
    return [_narrowed(part, numbers) for part in typed] if isinstance(typed, list) else typed


def _merged(typed: dict[str, Any]) -> dict[str, Any]:
    """Replace ``anyOf`` by a list of types if possible, for which editors give clearer errors."""
    choices = typed.get("anyOf", [])
    types = [choice["type"] for choice in choices if "enum" not in choice]
    if not choices or len(set(types)) < len(choices):
        return typed
    merged = {key: part for each in (typed, *choices) for key, part in each.items()}
    return {key: part for key, part in merged.items() if key != "anyOf"} | {"type": types}


def _scan() -> dict[str, Any]:
    scan = Scan.model_json_schema()
    keys = scan["properties"]
    for name, field in Scan.model_fields.items():
        keys[name] = _narrowed(keys[name], _range(field.rebuild_annotation()))
        del keys[name]["title"]
        if keys[name].get("default") is None:
            keys[name].pop("default", None)
    keys |= {alias: keys[name] for alias, name in ALIASES.items()}
    of_models = {key for own in MODELS.values() for key in own}
    scan["allOf"] = [
        {
            "if": {"properties": {"model": {"const": model}}, "required": ["model"]},
            "then": {"properties": dict.fromkeys(sorted(of_models - set(own)), False)},
        }
        for model, own in MODELS.items()
    ]
    return scan


def job_schema() -> dict[str, Any]:
    scan = {"$ref": "#/definitions/scan"}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A job of mpiapp",
        "type": "object",
        "properties": {
            **{
                name: {"description": key.description} | key.schema
                for name, key in TOP_KEYS.items()
            },
            # With anyOf in place of if/then, an editor's error would not name the wrong key.
            "scan": {"if": {"type": "array"}, "then": {"items": scan, "minItems": 1}, "else": scan},
        },
        "required": ["scan"],
        "additionalProperties": False,
        "definitions": {"scan": _scan()},
    }
