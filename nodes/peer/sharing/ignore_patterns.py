"""Patterns as in .gitignore, for a walk that does not enter an ignored folder.

pathspec also lets a pattern match whatever is inside what it names, so that `!docs/` would bring back
`docs/private/`. Here, as in git, a pattern must match the entry itself.
"""

import re
from collections.abc import Iterable

from pathspec import GitIgnoreSpec

_STARS_AT_THE_END = re.compile(r"(^!?|/)(\*+)(/?\s*)$")  # whose expressions would stop short of the name


class Patterns:
    def __init__(self, lines: Iterable[str]) -> None:
        """Raises `ValueError` or `re.error`."""
        spec = GitIgnoreSpec.from_lines([_STARS_AT_THE_END.sub(_any_name, line) for line in lines])
        self._last_first = [
            (re.compile(each.regex.pattern, re.DOTALL), bool(each.include))
            for each in reversed(spec.patterns)
            if each.regex
        ]

    def exclude(self, path: str) -> bool:
        """A folder's path ends with a slash."""
        return next((excludes for regex, excludes in self._last_first if regex.fullmatch(path)), False)


def _any_name(stars: re.Match[str]) -> str:
    return stars[1] + ("?*" if stars[2] == "*" else "**/?*") + stars[3]
