"""Text as editors really save it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from overlay.errors import LocalError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """UTF-8, -16 or -32, with or without a mark; lines end in LF. Raises `UnicodeDecodeError`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    return data.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(path.read_bytes()))
    except OSError as error:
        raise LocalError(f"cannot read {path}: {error.strerror}; check its path and permissions") from None
    except UnicodeDecodeError:
        raise LocalError(f"{path} is not Unicode text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise LocalError(
            f'{path} is not valid TOML: {error}; write each line as name = "text" or name = 1'
        ) from None
