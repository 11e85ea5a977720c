"""msgpack to strict models and back.

Decoding takes bounded time and memory whatever the bytes, and fails only with `Malformed`.
msgpack has no canonical form, so nothing may be signed or hashed by encoding it again.
"""

from collections.abc import Iterable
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
        return msgpack.packb(self.__pydantic_serializer__.to_python(self, exclude_defaults=True))

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        try:
            model: Self = cls.__pydantic_validator__.validate_python(_decode(data))
        except ValidationError as error:
            first = error.errors(include_input=False, include_url=False)[0]
            where = ".".join(ascii(part)[:40].strip("'") for part in first["loc"])
            raise Malformed(f"{cls.__name__}.{where}: {first['msg']}") from None
        return model


def _decode(data: bytes) -> object:
    try:
        value = msgpack.unpackb(
            data, use_list=False, max_array_len=MAX_ITEMS, max_map_len=MAX_FIELDS, max_ext_len=0
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise Malformed(f"not msgpack within our limits ({type(error).__name__})") from None
    if type(value) is dict:  # or else it is no model
        _check_depth(value.values(), MAX_DEPTH)
    return value


def _check_depth(values: Iterable[object], room: int) -> None:
    if not room:
        raise Malformed(f"nested more than {MAX_DEPTH} deep")
    for value in values:
        if type(value) is dict:
            _check_depth(value.values(), room - 1)
        elif type(value) is tuple:
            _check_depth(value, room - 1)
