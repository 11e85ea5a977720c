"""Amounts as people read and write them."""

import re
import time


def size(count: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if abs(count) < 1000:
            return f"{count:.0f} {unit}" if unit == "B" else f"{count:.1f} {unit}"
        count /= 1024
    return f"{count:.1f} TiB"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"


def when(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def parse_size(text: str) -> int:
    """`500 MB`, `10GiB` or a number of bytes. Raises `ValueError`."""
    if bits := re.fullmatch(
        r"([\d.]+)\s*([KMGT]i?(?=b)|(?i:[kmgt]?i?(?=bit|bps)))(?i:b|bits?|bps)", text.strip()
    ):
        prefix = bits[2].capitalize()
        raise ValueError(
            f"that is bits, and Kith counts bytes; write {bits[1]}{prefix}B, or an eighth of it for bits"
        )
    match = re.fullmatch(r"(\d{1,18}(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?", text.strip().lower())
    if not match:
        raise ValueError("expected a size such as 500MB or 10GiB")
    unit: int = (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    return round(float(match[1]) * unit)


def listed(names: list[str], most: int = 3) -> str:
    """As in "Ada, Bob, Cy and 2 more"."""
    shown = names if len(names) <= most else [*names[:most], f"{len(names) - most:,} more"]
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else "".join(shown)
