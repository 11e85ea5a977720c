"""From the words of `misbehave` to one node's decisions. Both engines ask through `Misbehaviour`.

A word is a built-in name, an entry point or `module:Class`, and then perhaps a degree: `lie:0.5`.
"""

import re
from collections.abc import Container, Sequence
from importlib.metadata import entry_points
from random import Random
from typing import Any

from nodes.base.policies import blame, load_class
from nodes.testbed.cheats import CHEATS
from nodes.testbed.decisions import Activity, Attacker, Situation
from overlay.errors import LocalError
from overlay.identity import NodeId
from protocols.sort.metrics import Claim
from protocols.standing import Standing

ENTRY_POINTS = "kith.attackers"

_WITH_DEGREE = re.compile(r"(.+):([-+]?[\d.]+(?:e[-+]?\d+)?)")


def _find(name: str) -> type[Attacker]:
    if name in CHEATS:
        return CHEATS[name]
    installed = {each.name: each.value for each in entry_points(group=ENTRY_POINTS)}
    if (built_in := name.partition(":")[0]) in CHEATS:
        raise LocalError(f"there is no misbehaviour {name!r}; only a number can follow {built_in}")
    if ":" not in name and name not in installed:
        names = ", ".join([*CHEATS, *installed])
        raise LocalError(f"there is no misbehaviour {name!r}; choose from {names}, or module:Class")
    try:
        return load_class(installed.get(name, name), Attacker, "start from its folder")
    except ValueError as error:
        raise LocalError(f"there is no misbehaviour {name!r}: {error}") from None


def _degree(name: str, kind: type[Attacker], text: str) -> float:
    if kind.degrees is None:
        raise LocalError(f"{name} takes no degree; leave out :{text}")
    least, most = kind.degrees
    try:
        if least <= float(text) <= most:
            return float(text)
    except ValueError:
        pass
    raise LocalError(f"the degree of {name} cannot be {text}; give one from {least:g} to {most:g}")


def make_attacker(word: str) -> Attacker:
    match = _WITH_DEGREE.fullmatch(word)
    name = match[1] if match else word
    kind = _find(name)
    try:
        attacker = kind()
    except Exception as error:  # noqa: BLE001 - the user's own code
        raise blame(name, error, "attacker", "let the class be made with no arguments") from None
    if match:
        attacker.degree = _degree(name, kind, match[2])
    return attacker


def overrides(attacker: Attacker, decision: str) -> bool:
    return getattr(type(attacker), decision) is not getattr(Attacker, decision)


def _is_fraction(value: object) -> bool:
    return isinstance(value, int | float) and 0 <= value <= 1


def _is_yes_or_no(value: object) -> bool:
    return value in (True, False)


_VALID = {
    "accepts": _is_yes_or_no,
    "corrupts": _is_yes_or_no,
    "reports": lambda value: value is None or _is_yes_or_no(value),
    "recommends": lambda value: isinstance(value, Claim) and all(map(_is_fraction, value[:3])),
    "answers": _is_fraction,
    "lists_agent": _is_fraction,
    "relays": _is_yes_or_no,
    "renews": _is_yes_or_no,
}


class Misbehaviour:
    """Each decision goes to the first attacker that overrides it. The engine keeps the attributes current."""

    def __init__(self, words: Sequence[str], name: str = "", ring: Container[NodeId] = ()) -> None:
        self.words = tuple(words)
        self.attackers = {word: make_attacker(word) for word in words}
        self.in_ring = any(each.in_ring for each in self.attackers.values())
        self._name, self._ring = name, ring
        self._deciders = {
            decision: word
            for word, attacker in reversed(self.attackers.items())
            for decision in _VALID
            if overrides(attacker, decision)
        }
        self.seed = 0
        self.time = self.born = 0.0
        self.standing = Standing.unknown(bytes(32))

    @property
    def is_built_in(self) -> bool:
        return all(type(each) in CHEATS.values() for each in self.attackers.values())

    def decides(self, decision: str) -> bool:
        return decision in self._deciders

    def doing(self, activity: Activity) -> Attacker | None:
        return next((each for each in self.attackers.values() if each.activity == activity), None)

    def decide(
        self,
        decision: str,
        honest: Any,
        *,
        asker: NodeId | None = None,
        subject: NodeId | None = None,
        occasion: int = 0,
    ) -> Any:
        """The chance follows from the seed and the occasion, so a repeated question gets the same draw."""
        if (word := self._deciders.get(decision)) is None:
            return honest
        situation = Situation(
            asker=asker,
            subject=subject,
            time=self.time,
            age=self.time - self.born,
            ring=self._ring if self.in_ring or decision == "lists_agent" else (),
            standing=self.standing,
            chance=Random(repr((self.seed, self._name, decision, self.time, subject, occasion))),
            secret=repr((self.seed, "" if self.in_ring else self._name)).encode(),
        )
        truth = () if subject is None else (honest,)
        try:
            answer = getattr(self.attackers[word], decision)(situation, *truth)
        except Exception as error:  # noqa: BLE001
            raise blame(word, error, "attacker", f"give `{decision}` the arguments of Attacker's") from None
        if not _VALID[decision](answer):
            raise LocalError(f"the attacker {word} returned {answer!r}, which `{decision}` cannot")
        return answer
