"""msgpack to strict models and back.

Decoding takes bounded time and memory whatever the bytes, and fails only with `Malformed`.
msgpack has no canonical form, so nothing may be signed or hashed by encoding it again.
"""

from typing import Annotated, Self

import msgpack
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from overlay.errors import Malformed
from overlay.limits import MAX_DEPTH, MAX_FIELDS, MAX_ITEMS

MAX_COUNT = 2**63 - 1  # msgpack's integers go further than SQLite's

Count = Annotated[int, Field(ge=0, le=MAX_COUNT)]
Digest = Annotated[bytes, Field(min_length=32, max_length=32)]
Nonce = Annotated[bytes, Field(min_length=16, max_length=16)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Word = Annotated[str, Field(pattern=r"^[a-z0-9.-]{1,40}$")]


class Model(BaseModel):
    """A value on the wire. Unknown fields are ignored, so that versions can mix."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    def pack(self) -> bytes:
        return msgpack.packb(self.model_dump(exclude_defaults=True))

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        try:
            return cls.model_validate(_decode(data))
        except ValidationError as error:
            first = error.errors(include_input=False, include_url=False)[0]
            where = ".".join(ascii(part)[:40].strip("'") for part in first["loc"])
            raise Malformed(f"{cls.__name__}.{where}: {first['msg']}") from None


def _decode(data: bytes) -> object:
    try:
        value = msgpack.unpackb(
            data, use_list=False, max_array_len=MAX_ITEMS, max_map_len=MAX_FIELDS, max_ext_len=0
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise Malformed(f"not msgpack within our limits ({type(error).__name__})") from None
    _check_depth(value)
    return value


def _check_depth(value: object) -> None:
    level = [value]
    for _ in range(MAX_DEPTH):
        level = [
            child
            for parent in level
            if isinstance(parent, (dict, tuple))
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, (dict, tuple))
        ]
        if not level:
            return
    raise Malformed(f"nested more than {MAX_DEPTH} deep")
