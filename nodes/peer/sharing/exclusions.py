"""What the owner has left out. It is decided by a file's place on disk, so it holds on every route to it.

Files of patterns are read when first needed and then remembered, so each task takes a `fresh` one.
"""

import os
from dataclasses import dataclass, field
from typing import NamedTuple

from nodes.base import saved_text
from nodes.peer.reading import open_plain
from nodes.peer.sharing.ignore_patterns import Patterns
from overlay.system.paths import is_top, within

IGNORE_FILE = ".kithignore"
GIT_IGNORE_FILE = ".gitignore"


@dataclass(frozen=True)
class Terms:
    """How one folder, or one file, is shared."""

    root: str
    name: str  # in the network
    single: bool = False  # the root is a file
    ignore: tuple[str, ...] = ()
    include: tuple[str, ...] = ()  # patterns for likely secrets that are meant to be shared
    gitignore: bool = False


class _Layer(NamedTuple):
    folder: str
    patterns: Patterns

    def verdict(self, location: str, is_folder: bool) -> bool | None:
        return self.patterns.verdict(within(self.folder, location), is_folder)


class Scope(NamedTuple):
    """The rules in force in one folder."""

    shared: bool = False
    own: tuple[_Layer, ...] = ()  # none undoes another, since a file of patterns may be a download
    git: tuple[_Layer, ...] | None = None  # the deepest first, which has the last word
    closed: bool = False  # the folder itself is left out
    unreadable: str | None = None  # a file of patterns, here or above

    def leaves_out(self, location: str, is_folder: bool) -> bool:
        if self.closed or self.unreadable or any(layer.verdict(location, is_folder) for layer in self.own):
            return True
        if self.git is None:
            return False
        verdicts = (layer.verdict(location, is_folder) for layer in self.git)
        return is_repository(location) or next((each for each in verdicts if each is not None), False)


@dataclass
class Exclusions:
    terms: dict[str, Terms] = field(default_factory=dict)  # by root
    withdrawn: set[str] = field(default_factory=set)  # places of downloads
    _scopes: dict[str, Scope] = field(default_factory=dict)

    def fresh(self) -> "Exclusions":
        """It follows later changes to the terms only in folders that it has yet to be asked about."""
        return Exclusions(self.terms, self.withdrawn)

    def leave_out(self, location: str, is_folder: bool = False) -> bool:
        scope = self.scope(os.path.dirname(location))
        return location in self.withdrawn or scope.leaves_out(location, is_folder)

    def scope(self, folder: str) -> Scope:
        unknown, above = [], folder
        while above not in self._scopes:
            if is_top(above):
                self._scopes[above] = Scope()
                break
            unknown.append(above)
            above = os.path.dirname(above)
        for each in reversed(unknown):
            self._scopes[each] = self._enter(each, self._scopes[os.path.dirname(each)])
        return self._scopes[folder]

    def _enter(self, folder: str, scope: Scope) -> Scope:
        if scope.unreadable:
            return scope
        if folder in self.withdrawn or scope.leaves_out(folder, True):
            return Scope(closed=True)
        own, git = scope.own, scope.git
        if terms := self.terms.get(folder):
            if terms.ignore:
                own += (_Layer(folder, Patterns(terms.ignore, strict=False)),)
            if terms.gitignore:
                git = git or ()
        elif not scope.shared:
            return scope
        name = IGNORE_FILE
        try:
            if saved := _read(folder, name):
                own += (_Layer(folder, Patterns(saved_text.decode(saved).splitlines())),)
            name = GIT_IGNORE_FILE
            if git is not None and (saved := _read(folder, name)):
                lines = os.fsdecode(saved).removeprefix("\ufeff").replace("\r\n", "\n").split("\n")
                git = (_Layer(folder, Patterns(lines, strict=False)), *git)
        except (OSError, ValueError):
            return Scope(unreadable=name)
        return Scope(True, own, git)


def _read(folder: str, name: str) -> bytes:
    location = os.path.join(folder, name)
    if not os.path.lexists(location):
        return b""
    with open_plain(location) as file:
        return file.readall()


def is_repository(location: str) -> bool:
    return location.endswith(os.sep + ".git")
