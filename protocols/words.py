"""Which paths some typed words match, however either is punctuated.

A supernode is sent plain words, which it finds in more paths than are meant. The rest is done here.
"""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

from protocols.text import APOSTROPHES, INVISIBLE, QUOTES, fold, searchable, unwrapped

_DASHES = r"\-_‐-―−"
_MARKS = rf"\s.,;:!?()\[\]{{}}。、・{_DASHES}{QUOTES}{INVISIBLE}"  # but not those of `c++`, `c#` or `50%`
_GAP = re.compile(f"[{_MARKS}]+")
_DASH = re.compile(f"[{_DASHES}]")
_PLAIN_WORD = re.compile(f"[^{_MARKS}{APOSTROPHES}*/]+")
_TERM = re.compile(rf"[{QUOTES}]([^{QUOTES}]+)[{QUOTES}]|(\S+)")


@dataclass(frozen=True)
class Words:
    text: str

    @cached_property
    def path(self) -> str:
        """The text, read as the end of a path."""
        return unwrapped(self.text).strip("/")

    @property
    def wants_a_folder(self) -> bool:
        return unwrapped(self.text).endswith("/")

    @property
    def is_from_the_top(self) -> bool:
        return unwrapped(self.text).startswith("/")

    @property
    def is_a_pattern(self) -> bool:
        return _has_wildcard(self.text)

    @cached_property
    def plain(self) -> tuple[str, ...]:
        """Every path that matches holds all of these."""
        words = _PLAIN_WORD.findall(fold(self.text))
        return tuple(dict.fromkeys(words if words or self.is_a_pattern else self._terms))

    @cached_property
    def _terms(self) -> list[str]:
        """Words, and phrases in quotes. A lone dash between words is none."""
        terms = [(phrase or word).strip("/") for phrase, word in _TERM.findall(fold(self.text))]
        return [each for each in terms if _loose(each)] or [each for each in terms if each]

    @cached_property
    def _ends(self) -> tuple[set[str], str]:
        return {f"/{fold(each)}" for each in (self.path, self.text.strip().strip("/"))}, _loose(self.path)

    def name(self, path: str) -> bool:
        return f"/{fold(path)}".endswith(tuple(self._ends[0]))

    def name_loosely(self, path: str) -> bool:
        return bool(self._ends[1]) and f"/{_loose(path)}".endswith(f"/{self._ends[1]}")

    def occur_in(self, path: str) -> bool:
        return all(_occurs(term, path) for term in self._terms)

    def fit(self, path: str) -> bool:
        """As a pattern for the whole name, or as words of which some are patterns."""
        if not self.is_a_pattern:
            return False
        tests = ((_fits if _has_wildcard(term) else _occurs)(term, path) for term in self._terms)
        return _fits(self.path, path) or (len(self._terms) > 1 and all(tests))


def _has_wildcard(text: str) -> bool:
    return "*" in text or "?" in text


def _loose(text: str) -> str:
    """With one space for each run of punctuation."""
    return "/".join(_GAP.sub(" ", part).strip() for part in searchable(text).split("/"))


def _occurs(term: str, path: str) -> bool:
    if term in fold(path):
        return True
    loose = _loose(term)
    return bool(loose) and not term.startswith(".") and loose in _loose(path)  # `.env` is no `envelope`


def _fits(pattern: str, path: str) -> bool:
    """A wildcard stays within one name, and brackets are only brackets."""
    wanted = _DASH.sub(" ", searchable(pattern)).replace("[", "[[]").split("/")
    parts = _DASH.sub(" ", searchable(path)).split("/")[-len(wanted) :]
    return len(parts) == len(wanted) and all(map(fnmatchcase, parts, wanted))
