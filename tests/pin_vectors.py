"""Pins the bytes of any message or record that has no vector yet: `python -m tests.pin_vectors`.

A vector that is pinned is never changed. Its signatures are placeholders: it fixes names and types.
"""

import json
import types
import typing
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

import nodes.daemon  # noqa: F401  (it imports every message)
from overlay.codec import Model
from overlay.onion.wire import HEADER_BYTES

VECTORS = Path(__file__).parent / "vectors.json"
_PLAIN = [b"\1" * 32, b"\2" * 16, b"\3" * 64, b"\4" * HEADER_BYTES, "abcdef01", True, 2, 1, 0.5]


def wire_models(base=Model):
    found = {}
    for model in base.__subclasses__():
        if model.__module__.split(".")[0] in ("overlay", "protocols") and "Request" not in model.__name__:
            found[f"{model.__module__}.{model.__name__}"] = model
        found |= wire_models(model)
    return found


def _example(annotation):
    inner, origin = typing.get_args(annotation), typing.get_origin(annotation)
    if isinstance(annotation, type) and issubclass(annotation, Model):
        hints = typing.get_type_hints(annotation, include_extras=True)
        return annotation(**{name: _example(hints[name]) for name in annotation.model_fields})
    if isinstance(annotation, type) and issubclass(annotation, tuple):
        return annotation(*map(_example, typing.get_type_hints(annotation, include_extras=True).values()))
    if origin is typing.Literal:
        return inner[-1]
    if origin in (typing.Union, types.UnionType):
        return _example(inner[0])
    if origin is dict:
        return {_example(inner[0]): _example(inner[1])}
    if origin is tuple:
        return (_example(inner[0]),)
    if origin is typing.Annotated and isinstance(inner[0], type) and issubclass(inner[0], Model):
        return _example(inner[0])
    for value in _PLAIN:
        try:
            return TypeAdapter(annotation).validate_python(value, strict=True)
        except ValidationError:
            pass
    return _example(inner[0])


if __name__ == "__main__":
    pinned = json.loads(VECTORS.read_text()) if VECTORS.exists() else {}
    for name, model in wire_models().items():
        if name not in pinned:
            pinned[name] = {
                "label": getattr(model, "kind", getattr(model, "purpose", None)),
                "hex": _example(model).pack().hex(),
            }
    VECTORS.write_text(json.dumps(pinned, indent=1, sort_keys=True) + "\n")
