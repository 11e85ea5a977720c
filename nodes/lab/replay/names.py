"""One person's name, as it is typed on different days."""

import re
import unicodedata
from collections.abc import Iterable

_SPACING = re.compile(r"(?<!\d) | (?!\d)")  # between two digits it keeps `1 23` from `12 3`


def _folded(name: str) -> str:
    """Without case, spacing, invisible marks or a choice of Unicode form. Wikis write a space as `_`."""
    plain = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    visible = "".join(each for each in plain if unicodedata.category(each) != "Cf")
    return _SPACING.sub("", " ".join(visible.replace("_", " ").split())) or name


def respellings(names: Iterable[str]) -> dict[str, str]:
    """Each later spelling of a name, with its first."""
    first: dict[str, str] = {}
    firsts = {name: first.setdefault(_folded(name), name) for name in dict.fromkeys(names)}
    return {name: earliest for name, earliest in firsts.items() if name != earliest}
