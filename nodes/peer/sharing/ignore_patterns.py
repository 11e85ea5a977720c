"""Patterns as in .gitignore, for a walk that does not enter an ignored folder.

They match as in git, and also where a pattern and a name differ only in Unicode form. pathspec would not do:
it matches nothing for `[[:digit:]]`, and lets `!docs/` bring back `docs/private/`.
"""

import os
import re
import string
from collections.abc import Iterable
from typing import NamedTuple
from unicodedata import normalize

_CLASSES = {
    "alnum": "a-zA-Z0-9",
    "alpha": "a-zA-Z",
    "blank": r" \t",
    "cntrl": r"\x00-\x1f\x7f",
    "digit": "0-9",
    "graph": "!-~",
    "lower": "a-z",
    "print": " -~",
    "punct": re.escape(string.punctuation),
    "space": r" \t\n\r",
    "upper": "A-Z",
    "xdigit": "0-9a-fA-F",
}
_NOTHING = "(?!)"
_CLASS = r"\[:(?P<name>[^\]]*):\]"
_TOKEN = re.compile(rf"\*+|\[(?>[!^]?)(?P<set>(?>\]?)(?>{_CLASS}|\\.|[^\]])*)\]|\\.|.", re.DOTALL)
_MEMBER = re.compile(rf"{_CLASS}|(?P<low>\\.|.)(?:-(?P<high>\\.|.))?", re.DOTALL)
_WITHOUT_LAST_SPACES = re.compile(r"(?: *(?:\\.|[^ ]))*", re.DOTALL)


class _Rule(NamedTuple):
    excludes: bool
    folders_only: bool
    letters: re.Pattern[str]
    octets: re.Pattern[str]  # git's own reading, in which `?` is one byte


class Patterns:
    def __init__(self, lines: Iterable[str], *, strict: bool = True) -> None:
        """If strict, raises `ValueError` for a pattern that cannot mean what its writer thinks."""
        rules = [_rule(line, strict) for line in lines if line.strip(" ") and not line.startswith("#")]
        self._last_first = rules[::-1]

    def verdict(self, path: str, is_folder: bool) -> bool | None:
        """Whether the last pattern that matches leaves it out, if any matches."""
        letters, octets = normalize("NFC", path), _octets(path)
        for rule in self._last_first:
            if rule.folders_only and not is_folder:
                continue
            if rule.letters.fullmatch(letters) or (rule.excludes and rule.octets.fullmatch(octets)):
                return rule.excludes
        return None

    def cover(self, path: str) -> bool:
        """Whether they match this file, or a folder that it lies in."""
        folders = (path[:end] for end, letter in enumerate(path) if letter == "/")
        return bool(self.verdict(path, False)) or any(self.verdict(folder, True) for folder in folders)


def _octets(text: str) -> str:
    return text if text.isascii() else os.fsencode(text).decode("latin-1")


def _rule(line: str, strict: bool) -> _Rule:
    kept = _WITHOUT_LAST_SPACES.match(line)
    line = kept[0] if kept else line
    glob = line.removeprefix("!").removesuffix("/")
    glob = glob.removeprefix("/") if "/" in glob else f"**/{glob}"
    letters, octets = _compile(normalize("NFC", glob), strict), _compile(_octets(glob), False)
    return _Rule(not line.startswith("!"), line.endswith("/"), letters, octets)


def _compile(glob: str, strict: bool) -> re.Pattern[str]:
    names: list[list[re.Match[str]]] = [[]]
    for token in _TOKEN.finditer(glob):
        if token[0] in ("/", "\\/"):
            names.append([])
        else:
            names[-1].append(token)
    expression = ""
    for tokens in names:
        is_last = tokens is names[-1]
        if len(tokens) == 1 and tokens[0][0].startswith("**"):
            expression += ".+" if is_last else "(?:.*/)?"
        else:
            expression += _name(tokens, strict) + ("" if is_last else "/")
    return re.compile(expression, re.DOTALL)


def _name(tokens: list[re.Match[str]], strict: bool) -> str:
    """What lies between two stars is taken where it first fits, so that many stars cost little."""
    runs = [""]
    for token in tokens:
        if token[0].startswith("*"):
            runs.append("")
        else:
            runs[-1] += _letter(token, strict)
    if len(runs) == 1:
        return runs[0]
    return runs[0] + "".join(f"(?>[^/]*?{run})" for run in runs[1:-1]) + f"[^/]*{runs[-1]}"


def _letter(token: re.Match[str], strict: bool) -> str:
    if token["set"] is not None:
        return _one_of(token["set"], token[0][1] in "!^", strict)
    if token[0] == "\\" and strict:
        raise ValueError("a pattern ends with a backslash")
    return {"?": "[^/]", "[": _NOTHING, "\\": _NOTHING}.get(token[0]) or re.escape(token[0][-1])


def _one_of(members: str, negated: bool, strict: bool) -> str:
    expression = ""
    for member in _MEMBER.finditer(members):
        if member["name"] in _CLASSES:
            expression += _CLASSES[member["name"]]
        elif member["name"] is not None:
            if strict:
                raise ValueError(f"there is no character class {member[0]}")
            return _NOTHING
        else:
            low, high = member["low"][-1], (member["high"] or member["low"])[-1]
            if high < low and strict:
                raise ValueError(f"bad character range {member[0]}")
            expression += f"{re.escape(low)}-{re.escape(max(low, high))}"
    return f"(?!/)[{'^' if negated else ''}{expression}]"
