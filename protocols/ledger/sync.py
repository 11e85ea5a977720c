"""Supernodes pull one another's entries, in the order in which the other stored them."""

from typing import Annotated

from pydantic import Field

from overlay.codec import Count, Digest, Model
from overlay.messages import Request
from overlay.signed import Signed

MAX_ENTRIES_PAGE = 200
LINGER_S = 1  # that a pull is held open while there is nothing new


class Cursor(Model):
    """A place in one supernode's log. The digest shows if that log has since been restored from a backup."""

    position: Count = 0
    digest: Digest | None = None


class Presence(Model):
    """The peers attached to one supernode."""

    digest: Digest
    load: Count
    room: Count
    reachable: tuple[Signed, ...]  # their contacts
    unreachable: tuple[Digest, ...]


class Sighting(Model):
    admin: Digest
    ago_s: Count


class Entries(Model):
    entries: Annotated[tuple[Signed, ...], Field(max_length=MAX_ENTRIES_PAGE)]
    cursor: Cursor
    charter: Digest
    supernodes: tuple[Signed, ...]  # their contacts
    presence: Presence | None = None  # if it has changed
    sightings: tuple[Sighting, ...] = ()


class Pull(Request[Entries], kind="ledger.pull", needs="supernode", alone=True):
    """Also says that the sender has everything up to the cursor on its disk."""

    cursor: Cursor
    contact: Signed
    charter: Digest | None = None  # as last heard, like the next
    presence: Digest | None = None
