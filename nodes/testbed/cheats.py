"""Ways to cheat. Each overrides the honest node's conduct at one point, and they combine.

A misbehaviour is a name, and for some a number after a colon: `hypocritical:0.5`.
"""

import hashlib
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random, random

from kith import calls
from nodes.agent.agent import Agent
from nodes.base.conduct import Conduct
from nodes.peer.parts import Peer
from nodes.testbed.attackers import MANNERS, UNFAIRLY_LOW, Attacker, Liar
from overlay.errors import LocalError, Refused
from overlay.identity import Identity, NodeId
from overlay.tasks import every
from protocols.hirep.messages import MAX_ITEMS, Letter, Mail, Report
from protocols.rep import Outcome
from protocols.sort.metrics import Claim

MIMIC_S = 0.5
MAX_JUNK_BYTES = 2**20
MAX_JUNK_FILES = 1000
CYCLE_S = 0.06  # so an oscillatory attacker is good for a minute and bad for six seconds
NEW_IDENTITY_S = 60
PSEUDONYMS = 50  # that a stuffer shows each agent


@dataclass
class Ring:
    """Collaborators know one another by the files in a folder."""

    folder: Path

    def __contains__(self, member: object) -> bool:
        return isinstance(member, bytes) and (self.folder / member.hex()).exists()

    def join(self, member: bytes) -> None:
        self.folder.mkdir(exist_ok=True)
        (self.folder / member.hex()).touch()


class Cheat(Conduct):
    def __init__(self, misbehaviours: Sequence[str], shared: Path, ring: Path) -> None:
        self.shared = shared
        self.ring = Ring(ring)
        self.online = True
        self.loss = self.delay = 0.0
        self.cut_off_from: set[NodeId] = set()
        self.become(misbehaviours)

    def become(self, misbehaviours: Sequence[str]) -> None:
        """Become that kind of cheat in place, since the node's parts already hold this object."""
        self.ways, self.misbehaviours = parse_misbehaviours(misbehaviours), tuple(misbehaviours)
        kinds = dict.fromkeys(CHEATS[name] for name in self.ways if CHEATS[name] is not Cheat)
        self.__class__ = type("Combined", (*kinds, Cheat), {})

    def reaches(self, node: NodeId) -> bool:
        return self.online and node not in self.cut_off_from and random() >= self.loss

    def delay_s(self) -> float:
        return 2 * random() * self.delay

    @property
    def identity_life_s(self) -> float | None:
        return (self.ways["whitewash"] or NEW_IDENTITY_S) if "whitewash" in self.ways else None

    def begin(self, peer: Peer, agent: Agent | None) -> None:
        """Start whatever this node does of its own accord."""
        if "collaborate" in self.ways or "collude" in self.ways:
            self.ring.join(peer.context.id)


def _corrupted(chunk: bytes) -> bytes:
    return bytes([chunk[0] ^ 0xFF]) + chunk[1:]


class Corrupt(Cheat):
    """Offers real files, and sends other bytes."""

    def send(self, downloader: NodeId, ticket: bytes, chunk: bytes) -> bytes:
        return _corrupted(chunk)


class Lie(Cheat):
    """Calls good files bad, and bad files good."""

    def report(self, provider: NodeId, outcome: Outcome) -> Outcome | None:
        if outcome == "neutral":
            return outcome
        liar = Liar(self.ways["lie"] or 1.0, self.ring if "collaborate" in self.ways else ())
        return "good" if liar.reports(provider, outcome == "good", Random()) else "bad"


class Collude(Cheat):
    """Sends bad files to outsiders and condemns theirs, and praises the others of its ring."""

    def send(self, downloader: NodeId, ticket: bytes, chunk: bytes) -> bytes:
        return chunk if downloader in self.ring else _corrupted(chunk)

    def report(self, provider: NodeId, outcome: Outcome) -> Outcome | None:
        if outcome == "neutral":
            return outcome
        return "good" if provider in self.ring else "bad"


class Silent(Cheat):
    """Never gives a verdict."""

    def report(self, provider: NodeId, outcome: Outcome) -> Outcome | None:
        return None


class Slander(Cheat):
    """Sends good files, and recommends everyone unfairly low."""

    def recommend(self, asker: NodeId, subject: NodeId, fair: Claim) -> Claim:
        return UNFAIRLY_LOW


class SortAttack(Cheat):
    @property
    def _attacker(self) -> Attacker:
        manner = next(each for each in MANNERS if each in self.ways)
        if "collaborate" in self.ways:
            return Attacker(manner, bytes(self.ring.folder), self.ring, self.ways[manner])
        return Attacker(manner, bytes(self.shared), share=self.ways[manner])

    def send(self, downloader: NodeId, ticket: bytes, chunk: bytes) -> bytes:
        bad = self._attacker.sends_a_bad_file(downloader, time.time() / CYCLE_S, Random(ticket))
        return _corrupted(chunk) if bad else chunk

    def recommend(self, asker: NodeId, subject: NodeId, fair: Claim) -> Claim:
        return self._attacker.recommends(asker, subject, fair, time.time() / CYCLE_S, Random())


class FreeRide(Cheat):
    """Takes, and declines to give."""

    def accepts(self, downloader: NodeId) -> bool:
        return False


class UploadOnce(Cheat):
    """Gives one file, to look good, and then rides free."""

    _has_given = False

    def accepts(self, downloader: NodeId) -> bool:
        first, self._has_given = not self._has_given, True
        return first


class Stall(Cheat):
    """Accepts every ticket, and puts off every chunk."""

    def send(self, downloader: NodeId, ticket: bytes, chunk: bytes) -> bytes:
        raise Refused("paced", "it limits its upload rate", retry_after=1.0)


class Junk(Cheat):
    """Offers noise, under an honest id, with the name of each file that the others offer."""

    def begin(self, peer: Peer, agent: Agent | None) -> None:
        super().begin(peer, agent)
        copied: set[str] = set()

        async def mimic() -> None:
            before = len(copied)
            for member in peer.context.roster.members:
                for file in await peer.searches.browse(member.id) if member.id != peer.context.id else ():
                    if file.name not in copied and file.size and len(copied) < MAX_JUNK_FILES:
                        copied.add(file.name)
                        noise = hashlib.shake_128(peer.context.id + file.name.encode())
                        (self.shared / file.name).write_bytes(
                            b"JUNK" + noise.digest(min(file.size, MAX_JUNK_BYTES))
                        )
            if len(copied) > before:
                await peer.folders.share(calls.Share(path=str(self.shared)))

        peer.tasks.start(every(MIMIC_S, mimic))


class PoorAgent(Cheat):
    """As an agent, answers the opposite of what it has been told."""

    def begin(self, peer: Peer, agent: Agent | None) -> None:
        super().begin(peer, agent)
        if agent:
            self.ring.join(agent.pseudonym.identity.id)

    def value(self, fair: float) -> float:
        return 1 - fair


class Shill(Cheat):
    """Recommends the poor agents above all others."""

    def list_agent(self, agent: bytes, expertise: float) -> float:
        return float(agent in self.ring)


class Drop(Cheat):
    """Agrees to relay, and loses every packet."""

    def forwards(self) -> bool:
        return False


class Stuff(Cheat):
    """Praises itself and condemns the rest, to each agent, under many fresh pseudonyms."""

    def begin(self, peer: Peer, agent: Agent | None) -> None:
        super().begin(peer, agent)
        stuffed: set[bytes] = set()

        async def stuff() -> None:
            reports = tuple(
                Report(subject=member.id, good=member.id == peer.context.id, examined=False, serial=1)
                for member in peer.context.roster.members[:MAX_ITEMS]
            )
            for target, (_, onion) in list(peer.voter.agents.onions.items()):
                for _ in range(0 if target in stuffed else int(self.ways["stuff"] or PSEUDONYMS)):
                    letter = Letter(to=target, nonce=secrets.token_bytes(16), reports=reports)
                    await peer.post.send(onion, Mail(letter=letter.signed_by(Identity.generate())).pack())
                stuffed.add(target)

        peer.tasks.start(every(MIMIC_S, stuff))


CHEATS: dict[str, type[Cheat]] = {
    "corrupt": Corrupt,
    "junk": Junk,
    "lie": Lie,
    "collude": Collude,
    "silent": Silent,
    "slander": Slander,
    "free-ride": FreeRide,
    "upload-once": UploadOnce,
    "stall": Stall,
    **dict.fromkeys(MANNERS, SortAttack),
    "poor-agent": PoorAgent,
    "shill": Shill,
    "drop": Drop,
    "stuff": Stuff,
    "collaborate": Cheat,
    "whitewash": Cheat,
}


def parse_misbehaviours(misbehaviours: Sequence[str]) -> dict[str, float | None]:
    ways: dict[str, float | None] = {}
    for way in misbehaviours:
        name, _, number = way.partition(":")
        if name not in CHEATS or (number and not number.replace(".", "", 1).isdecimal()):
            raise LocalError(f"there is no misbehaviour {way!r}; choose from {', '.join(CHEATS)}")
        ways[name] = float(number) if number else None
    return ways
