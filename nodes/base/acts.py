"""This node's copy of the ledger's acts, and the gate that they make.

Every node holds all acts and derives the roster itself, so it knows its fellow members with no
supernode in reach.
"""

import asyncio
import difflib
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256

from nodes.base.node_db import ActTable
from overlay.codec import Model
from overlay.contact import Endpoint
from overlay.errors import KithError, LocalError, Malformed, Refused
from overlay.identity import Identity, NodeId
from overlay.links import Links
from overlay.signed import Signed
from overlay.tasks import Listeners
from protocols.ledger.acts import derive
from protocols.ledger.entries import FOUNDERS_GRANT, Act, Entry, Takeover, read_act
from protocols.ledger.history import History
from protocols.ledger.roster import Member, could_be_an_id
from protocols.membership import MAX_ACTS_PAGE, Acts, AskActs, OfferActs, network_id
from protocols.text import fold, unwrapped

REFRESH_GAP_S = 0.2  # strangers can make us ask our supernode, but no more often than this
ASK_DEADLINE_S = 3
MAX_PAGES = 1000
CATCH_UP_S = 0.2  # in which a supernode hears of an act from the others, whom it is always asking


@dataclass
class Attachment:
    """The supernode that this node is attached to, if any. The peer keeps it up, and every role reads it."""

    supernode: Endpoint | None = None
    online_version: bytes = b""  # changes with its list of who is online; empty if it does not say


@dataclass
class ActLog:
    _me: NodeId
    _network: bytes
    _table: ActTable
    _links: Links
    _attachment: Attachment

    def __post_init__(self) -> None:
        self.on_change = Listeners[()]()
        self._refreshing = asyncio.Lock()
        self._refreshed = -REFRESH_GAP_S
        self._history = History(read_act(each, self._network, checked=True) for each in self._table.all())
        self._acts = self._history.acts
        self._note_change()

    def _note_change(self) -> None:
        self.roster = self._history.roster  # it changes in place, or is replaced: keep no part of it
        self.heads = tuple(sorted(self._history.heads))
        self.digest = sha256(b"".join(self.heads)).digest()
        self.on_change.tell()

    def add(self, offered: Iterable[Signed], *, only_if_effective: bool = False) -> None:
        """Keep those, oldest first, that follow known acts and that someone once fit to do so signed."""
        new: dict[bytes, Act] = {}
        acts, to_store = ChainMap(new, self._acts), []
        for signed in offered:
            if signed.digest not in acts and (act := self._read(signed, acts)):
                new[act.digest] = act
                to_store.append(signed)
        if not new or (only_if_effective and derive(self._acts | new).applied <= self.roster.applied):
            return
        self._table.add(to_store)
        self._history.extend(new.values())
        self._note_change()

    def _read(self, signed: Signed, acts: Mapping[bytes, Act]) -> Act | None:
        try:
            act = read_act(signed, self._network)
        except Malformed:
            return None
        if not all(earlier in acts for earlier in act.follows):
            return None
        if isinstance(act.deed, Takeover):
            may_sign = any(each.proposes_an_admin for each in acts.values() if each.subject == act.signer)
        else:
            may_sign = self._was_granted(act.signer, act.grant, acts)
        return act if may_sign else None

    def was_granted(self, signer: NodeId, grant: bytes) -> bool:
        return self._was_granted(signer, grant, self._acts)

    def _was_granted(self, signer: NodeId, grant: bytes, acts: Mapping[bytes, Act]) -> bool:
        if grant == FOUNDERS_GRANT:
            return network_id(signer) == self._network
        return grant in acts and acts[grant].subject == signer and acts[grant].makes_a_supernode

    async def enact(
        self, identity: Identity, grant: bytes, kind: str, payload: Model, lamport: int = 0
    ) -> None:
        entry = Entry(
            network=self._network,
            grant=grant,
            kind=kind,
            payload=payload.pack(),
            follows=self.heads,
            lamport=lamport,
        )
        self.add([entry.signed_by(identity)])
        await self._table.db.sync()

    def after(self, have: Collection[bytes], up_to: bytes | None = None) -> Acts:
        missing = self._history.beyond(have, up_to)
        return Acts(acts=self._stored(missing[:MAX_ACTS_PAGE]), more=len(missing) > MAX_ACTS_PAGE)

    def payload(self, act: bytes) -> bytes:
        return self._table.get(act).peek(Entry).payload

    def _stored(self, digests: Iterable[bytes]) -> tuple[Signed, ...]:
        return tuple(map(self._table.get, digests))

    async def pull(self, supernode: Endpoint) -> None:
        """Fetch what the supernode has and we lack. It may not know our heads, so we also name its own."""
        if supernode.id == self._me:
            return
        theirs: set[bytes] = set()
        for _ in range(MAX_PAGES):
            page = await self._links.call(supernode, AskActs(have=(*self.heads, *theirs)), ASK_DEADLINE_S)
            self.add(page.acts)
            if not page.more:
                return
            for act in filter(None, (self._acts.get(signed.digest) for signed in page.acts)):
                theirs = (theirs - set(act.follows)) | {act.digest}

    async def push(self, supernode: Endpoint, contact: Signed | None = None) -> None:
        """Give all that we have to a supernode that has missed or lost some."""
        if supernode.id == self._me:
            return
        digests = list(self._history.order)
        for start in range(0, len(digests), MAX_ACTS_PAGE):
            page = self._stored(digests[start : start + MAX_ACTS_PAGE])
            await self._links.call(supernode, OfferActs(acts=page, contact=contact))

    async def exchange(self, supernode: Endpoint) -> None:
        """After a refusal that shows that one of us has missed an act."""
        with suppress(Refused):
            await self.pull(supernode)
        await self.push(supernode)

    async def refresh(self) -> None:
        """Look for acts that are newer than this call. Callers who come together share one look."""
        loop = asyncio.get_running_loop()
        asked = loop.time()
        async with self._refreshing:
            if self._refreshed <= asked:
                await asyncio.sleep(self._refreshed + REFRESH_GAP_S - loop.time())
                self._refreshed = loop.time()
                with suppress(KithError):
                    await self._look()

    async def _look(self) -> None:
        supernode = self._attachment.supernode
        if supernode and supernode.id != self._me:
            await self.pull(supernode)
        elif len(self.roster.supernodes) > 1:
            await asyncio.sleep(CATCH_UP_S)

    def knows(self, sender: NodeId) -> bool:
        return self.roster.member(sender) is not None

    async def admit(self, sender: NodeId, needs: str) -> None:
        if not self.roster.may(sender, needs):
            await self.refresh()
            self.roster.require(sender, needs)

    async def find(self, text: str) -> Member:
        """The one member that a person means by a nickname or the start of an id."""
        wanted = fold(text).strip()
        if not self.roster.is_taken(wanted):
            wanted = unwrapped(wanted)
        if could_be_an_id(wanted) or not self.roster.meant_by(wanted):
            await self.refresh()
        matches = self.roster.meant_by(wanted)
        if not matches:
            raise LocalError(
                f"no member is called {text!r} or has an id that starts so; {self._hint(wanted)}"
            )
        if len(matches) > 1:
            names = ", ".join(f"{member.name} ({member.id.hex()})" for member in matches[:10])
            raise LocalError(f"{text!r} is ambiguous: it could be any of {names}; give the whole id")
        return matches[0]

    def _hint(self, mistyped: str) -> str:
        names = {fold(member.name): member.name for member in self.roster.members}
        begun = [each for each in names if mistyped and each.startswith(mistyped)]
        near = dict.fromkeys([*difflib.get_close_matches(mistyped, names, n=3), *begun])
        suggested = " or ".join(names[each] for each in list(near)[:3])
        return f"did you mean {suggested}?" if near else "see `kith members`"
