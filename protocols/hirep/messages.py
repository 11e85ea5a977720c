"""What travels through onions. None of it names a member, except as the subject of a question."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field, OnErrorOmit

from overlay.codec import Count, Digest, Fraction, Model, Nonce
from overlay.errors import Forged
from overlay.identity import NodeId
from overlay.onion.wire import Onion
from overlay.signed import Record, Signed

MAX_ITEMS = 64  # questions, reports or values in one letter
MAX_LINEAGE = 4
MAX_LISTED = 5  # agents in one list
MAX_TOKENS = 10
MAX_TTL = 7

Pseudonym = Digest  # the hash of its key, as a node id is


class Succession(Record, purpose="succession"):
    """Signed by an old key: the pseudonym that takes over its standing."""

    heir: Pseudonym


Lineage = Annotated[tuple[Signed, ...], Field(max_length=MAX_LINEAGE)]  # newest first


def ancestors(pseudonym: Pseudonym, lineage: Sequence[Signed]) -> list[Pseudonym]:
    found = [pseudonym]
    for succession in lineage:
        if succession.open(Succession).heir != found[-1]:
            raise Forged("this succession names another heir")
        found.append(succession.signer)
    return found[1:]


class Report(Model):
    """A pseudonym's one voice on a subject. The highest serial stands, in whatever order they come."""

    subject: NodeId
    good: bool
    examined: bool
    serial: Count


class Value(Model):
    subject: NodeId
    value: Fraction
    examined: bool = False  # some voter found a file bad by looking inside


class Letter(Record, purpose="letter", max_bytes=10_000):
    """From a voter to an agent, or back under the same nonce. An empty one only asks for a sign of life."""

    to: Pseudonym
    nonce: Nonce
    onion: Signed | None = None  # the writer's latest
    lineage: Lineage = ()
    asks: Annotated[tuple[NodeId, ...], Field(max_length=MAX_ITEMS)] = ()
    reports: Annotated[tuple[Report, ...], Field(max_length=MAX_ITEMS)] = ()
    values: Annotated[tuple[Value, ...], Field(max_length=MAX_ITEMS)] = ()  # for the subjects that it knows


def open_letter(signed: Signed, recipient: Sequence[Pseudonym]) -> tuple[Letter, Onion | None]:
    letter = signed.open(Letter)
    if letter.to not in recipient or (letter.onion and letter.onion.key != signed.key):
        raise Forged("this letter is not from its signer to us")
    return letter, Onion.of(letter.onion) if letter.onion else None


class Announcement(Model):
    """The onion's signer is an agent."""

    onion: Signed
    lineage: Lineage = ()


class Seeking(Model):
    """A request for lists of trusted agents (section 3.4.1)."""

    nonce: Nonce
    tokens: Count  # lists wanted
    ttl: Count
    onion: Signed


def pass_on(seeking: Seeking, answered: bool) -> list[Seeking]:
    """The tokens that are left, split between two more members. Inflated ones are cut to the limits."""
    tokens, ttl = min(seeking.tokens, MAX_TOKENS) - answered, min(seeking.ttl, MAX_TTL) - 1
    shares = (tokens - tokens // 2, tokens // 2) if answered else (tokens,)
    return [
        seeking.model_copy(update={"tokens": share, "ttl": ttl}) for share in shares if share > 0 and ttl > 0
    ]


class Listed(Model):
    weight: Fraction
    onion: Signed


class AgentList(Model):
    """Unsigned, or the one who asked a member could learn that member's pseudonym."""

    nonce: Nonce
    agents: Annotated[tuple[OnErrorOmit[Listed], ...], Field(max_length=MAX_LISTED)]


class Mail(Model):
    """One of these."""

    letter: Signed | None = None
    announcement: Announcement | None = None
    seeking: Seeking | None = None
    agents: AgentList | None = None
