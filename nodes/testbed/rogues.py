"""Ways to cheat. Each overrides the honest peer's conduct at one point, and they combine."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from nodes.peer.conduct import Conduct
from nodes.peer.role import Peer
from overlay.errors import LocalError
from overlay.identity import NodeId
from overlay.tasks import every
from protocols.rep import Outcome

MIMIC_S = 0.5
MAX_JUNK_BYTES = 2**20
MAX_JUNK_FILES = 1000


class Rogue(Conduct):
    def begin(self, peer: Peer, shared: Path) -> None:
        """Start whatever this peer does of its own accord."""


class Corrupt(Rogue):
    """Offers real files, and sends other bytes."""

    def send(self, downloader: NodeId, chunk: bytes) -> bytes:
        return bytes([chunk[0] ^ 0xFF]) + chunk[1:]


class Lie(Rogue):
    """Calls good files bad, and bad files good."""

    def report(self, provider: NodeId, outcome: Outcome) -> Outcome | None:
        return "bad" if outcome == "good" else "good" if outcome == "bad" else outcome


class Silent(Rogue):
    """Never gives a verdict."""

    def report(self, provider: NodeId, outcome: Outcome) -> Outcome | None:
        return None


class FreeRide(Rogue):
    """Takes, and declines to give."""

    def accepts(self, downloader: NodeId) -> bool:
        return False


class UploadOnce(Rogue):
    """Gives one file, to look good, and then rides free."""

    _has_given = False

    def accepts(self, downloader: NodeId) -> bool:
        first, self._has_given = not self._has_given, True
        return first


class Junk(Rogue):
    """Offers noise, under an honest id, with the name of each file that the others offer."""

    def begin(self, peer: Peer, shared: Path) -> None:
        super().begin(peer, shared)
        copied: set[str] = set()

        async def mimic() -> None:
            before = len(copied)
            for member in peer.context.roster.members:
                for file in await peer.finder.browse(member.id) if member.id != peer.context.id else ():
                    if file.name not in copied and file.size and len(copied) < MAX_JUNK_FILES:
                        copied.add(file.name)
                        noise = hashlib.shake_128(peer.context.id + file.name.encode())
                        (shared / file.name).write_bytes(
                            b"JUNK" + noise.digest(min(file.size, MAX_JUNK_BYTES))
                        )
            if len(copied) > before:
                await peer.library.share(str(shared), None)

        peer.tasks.start(every(MIMIC_S, mimic))


ROGUES: dict[str, type[Rogue]] = {
    "corrupt": Corrupt,
    "junk": Junk,
    "lie": Lie,
    "silent": Silent,
    "free-ride": FreeRide,
    "upload-once": UploadOnce,
}


def rogue(misbehaviours: Sequence[str]) -> Rogue:
    for name in misbehaviours:
        if name not in ROGUES:
            raise LocalError(f"there is no misbehaviour {name!r}; choose from {', '.join(ROGUES)}")
    combined: type[Rogue] = type(
        "Combined", (*(ROGUES[name] for name in dict.fromkeys(misbehaviours)), Rogue), {}
    )
    return combined()
