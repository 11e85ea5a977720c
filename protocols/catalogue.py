"""Offers, and the questions that a supernode answers about them.

A path in an offer is relative, uses `/`, and cannot climb. One bad offer is dropped alone.
"""

from typing import Annotated

from pydantic import AfterValidator, Field, OnErrorOmit

from overlay.codec import Fraction, Model, Nonce, Word
from overlay.identity import NodeId
from overlay.messages import Done, Request
from overlay.signed import Signed
from protocols.content import Content
from protocols.rep import Measure
from protocols.services import offered_service
from protocols.standing import Standing
from protocols.text import MIN_ID_PREFIX

MAX_PATH_BYTES = 1024
MAX_PAGE = 1000  # offers in one message
MAX_OFFERS = 500_000  # of one peer
MAX_WORDS = 16
SEARCH_DEADLINE_S = 2  # for all the other supernodes together

Date = Annotated[int, Field(gt=-(2**63), lt=2**63)]  # nanoseconds since 1970


def path_problem(path: str) -> str | None:
    """Why this cannot be an offer's path."""
    try:
        length = len(path.encode())
    except UnicodeEncodeError:
        return "its name is not valid UTF-8"
    if length > MAX_PATH_BYTES:
        return f"its path is longer than {MAX_PATH_BYTES} bytes"
    if "\0" in path or "\\" in path:
        return "its name holds a backslash or NUL"
    if not {"", ".", ".."}.isdisjoint(path.split("/")):
        return "its path is not a plain relative one"
    return None


def _plain(path: str) -> str:
    if problem := path_problem(path):
        raise ValueError(problem)
    return path


OfferPath = Annotated[str, AfterValidator(_plain)]


class Offer(Model):
    path: OfferPath
    content: Content
    onward: bool = False  # a download shared onward, so its folder may be incomplete
    date: Date = 0  # of the author's file; 0 if it is not known
    author: NodeId | None = None  # of one shared onward, as its provider says

    @property
    def name(self) -> str:
        return self.service or self.path.rpartition("/")[2]

    @property
    def service(self) -> str | None:
        return offered_service(self.path, self.content)


class UpdateOffers(Request[Done], kind="offers.update", needs="publisher"):
    """A peer has one offer for a path; adding replaces it. Safe to repeat."""

    session: Nonce
    add: Annotated[tuple[OnErrorOmit[Offer], ...], Field(max_length=MAX_PAGE)] = ()
    remove: Annotated[tuple[str, ...], Field(max_length=MAX_PAGE)] = ()


class Hit(Model):
    """An offer that a search has found."""

    provider: NodeId
    offer: Offer

    @property
    def author(self) -> NodeId | None:
        """Who shares the file from a folder of their own. It is the provider's claim."""
        return self.offer.author if self.offer.onward else self.provider


class Query(Model):
    """Offers that meet every condition given."""

    words: Annotated[tuple[Annotated[str, Field(max_length=255)], ...], Field(max_length=MAX_WORDS)] = ()
    id_prefix: Annotated[str, Field(pattern=rf"^[0-9a-f]{{{MIN_ID_PREFIX},64}}$")] | None = None
    named: OfferPath | None = None  # the path ends with these whole parts, once folded
    folder: OfferPath | None = None  # the path starts with exactly these parts
    provider: NodeId | None = None
    after: str = ""  # with a provider, results come in the order of their paths, from here on


class Floor(Model):
    """Leave out the providers whose score, as anyone would see it, is lower."""

    policy: Word
    measure: Measure
    score: float


class Found(Model):
    listings: Annotated[tuple[OnErrorOmit[Hit], ...], Field(max_length=MAX_PAGE)] = ()
    standings: tuple[Standing, ...] = ()  # of the providers listed
    contacts: tuple[Signed, ...] = ()  # and theirs
    more: bool = False
    silent: tuple[NodeId, ...] = ()  # supernodes that did not answer, whose peers' offers are missing


class Search(Request[Found], kind="catalogue.search", needs="searcher"):
    query: Query
    floor: Floor | None = None
    limit: Annotated[int, Field(ge=1, le=MAX_PAGE)] = MAX_PAGE


class SearchHere(Request[Found], kind="catalogue.search-here", needs="supernode"):
    """A peer's search, passed on to each other supernode. The answer has no standings."""

    search: Search
    searcher: NodeId
    priority: Fraction


def id_range(prefix: str) -> tuple[bytes, bytes]:
    """The lowest and the highest id that start with these hex digits."""
    return bytes.fromhex(prefix.ljust(64, "0")), bytes.fromhex(prefix.ljust(64, "f"))
