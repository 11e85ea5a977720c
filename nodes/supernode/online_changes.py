"""Telling each peer who is online: everyone once, in pages, and then what has changed.

Only a member's latest change is kept, so the log never outgrows the roster and no cursor is too old.
"""

import random
import secrets
from collections.abc import Mapping
from hashlib import sha256
from itertools import takewhile
from typing import NamedTuple

from overlay.identity import NodeId
from overlay.limits import MAX_ITEMS
from overlay.signed import Signed
from protocols.session import AskPresent, OnlineCursor, Present


class _Change(NamedTuple):
    number: int
    member: NodeId
    contact: Signed | None  # none if it has gone


class OnlineChanges:
    def __init__(self) -> None:
        self._log, self._count = secrets.token_bytes(16), 0
        self._online: Mapping[NodeId, Signed] = {}
        self._latest: dict[NodeId, _Change] = {}  # oldest first

    def update(self, online: Mapping[NodeId, Signed]) -> None:
        for member in self._online.keys() - online.keys():
            self._note(member, None)
        for member, contact in online.items():
            held = self._online.get(member)
            if held is not contact and held != contact:
                self._note(member, contact)
        self._online = online

    def _note(self, member: NodeId, contact: Signed | None) -> None:
        self._count += 1
        self._latest.pop(member, None)
        self._latest[member] = _Change(self._count, member, contact)

    def answer(self, request: AskPresent) -> Present:
        digest = sha256(self._log + self._count.to_bytes(8)).digest()
        if request.cursor:
            return self._since(request.cursor.change if request.cursor.log == self._log else 0, digest)
        if request.have == digest:
            return Present(digest=digest)
        sample = random.sample(list(self._online.values()), min(len(self._online), MAX_ITEMS))
        return Present(digest=digest, contacts=tuple(sample))

    def _since(self, number: int, digest: bytes) -> Present:
        newest_first = list(takewhile(lambda each: each.number > number, reversed(self._latest.values())))
        page, more = newest_first[-MAX_ITEMS:], len(newest_first) > MAX_ITEMS
        return Present(
            digest=digest,
            contacts=tuple(each.contact for each in page if each.contact),
            gone=tuple(each.member for each in page if not each.contact),
            cursor=OnlineCursor(log=self._log, change=page[0].number if more else self._count),
            more=more,
        )
