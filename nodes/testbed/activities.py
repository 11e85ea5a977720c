"""What a cheating daemon does of its own accord, again and again."""

import hashlib
import secrets
from dataclasses import dataclass, field
from pathlib import Path

from kith import calls
from nodes.peer.parts import Peer
from overlay.identity import Identity
from protocols.hirep.messages import MAX_ITEMS, Letter, Mail, Report

MAX_JUNK_BYTES = 2**20
MAX_JUNK_FILES = 1000


@dataclass
class Activities:
    _peer: Peer
    _shared: Path
    _copied: set[str] = field(default_factory=set)
    _stuffed: set[bytes] = field(default_factory=set)

    async def offer_junk(self) -> None:
        peer, copied = self._peer, self._copied
        before = len(copied)
        for member in peer.context.roster.members:
            for file in await peer.searches.browse(member.id) if member.id != peer.context.id else ():
                if file.name not in copied and file.size and len(copied) < MAX_JUNK_FILES:
                    copied.add(file.name)
                    noise = hashlib.shake_128(peer.context.id + file.name.encode())
                    junk = b"JUNK" + noise.digest(min(file.size, MAX_JUNK_BYTES))
                    (self._shared / file.name).write_bytes(junk)
        if len(copied) > before:
            await peer.folders.share(calls.Share(path=str(self._shared)))

    async def stuff_agents(self, pseudonyms: int) -> None:
        peer = self._peer
        reports = tuple(
            Report(subject=member.id, good=member.id == peer.context.id, examined=False, serial=1)
            for member in peer.context.roster.members[:MAX_ITEMS]
        )
        for target, (_, onion) in list(peer.voter.agents.onions.items()):
            for _ in range(0 if target in self._stuffed else pseudonyms):
                letter = Letter(to=target, nonce=secrets.token_bytes(16), reports=reports)
                await peer.post.send(onion, Mail(letter=letter.signed_by(Identity.generate())).pack())
            self._stuffed.add(target)
