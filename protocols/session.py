"""A peer's attachment to a supernode."""

from typing import Annotated

from pydantic import Field

from overlay.codec import Count, Digest, Fraction, Model, Nonce
from overlay.identity import NodeId
from overlay.messages import Done, Request
from overlay.signed import Signed
from protocols.standing import Raters

HEARTBEAT_S = 2
SILENCE_S = 4 * HEARTBEAT_S  # after which a peer's offers are withdrawn
SUPERNODE_WAIT_S = 15  # for any command that needs one
MAX_ALERTS = 20
DIAL_S = 5  # for a peer to answer at one of its addresses

TWIN_WARNING = (
    "another daemon is using this node's key, so its folder was probably copied; "
    "stop one of them, and join that machine with a new --home"
)


class Alert(Model):
    """A member's ratio moved suddenly, which may be an attack on it or by it."""

    subject: NodeId
    before: Fraction
    after: Fraction


class Pulse(Model):
    charter: Digest  # changes with every act
    supernodes: tuple[Signed, ...]  # their contacts
    session: Nonce | None = None  # a new one holds no offers yet
    instead: NodeId | None = None  # in place of a session: the supernode to try
    certificate: Signed | None = None  # when the peer's REP has changed
    twin: bool = False  # another process has lately used the same key
    unreachable: str | None = None  # why the supernode could not dial the peer back
    raters: Raters = Raters()
    alerts: Annotated[tuple[Alert, ...], Field(max_length=MAX_ALERTS)] = ()  # for admins
    proposed: Count = 0  # by the ratings; for admins
    admins: tuple[Signed, ...] = ()  # their contacts, since one may take over when no supernode is left
    complaints: Count = 0  # changes with every complaint about a content
    contacts: Digest | None = None  # of `supernodes` and `admins`, which are empty if the peer named it
    number: Count = 0  # in its session, for `StillHere` to name; 0 from a supernode that does not serve that


class Heartbeat(Request[Pulse], kind="session.heartbeat", needs="newbie", alone=True):
    """Starts a session, or keeps it alive."""

    process: Nonce  # new at each start of the daemon
    contact: Signed
    certificate: Signed | None = None  # in the first, for a supernode that may lack our history
    insist: bool = False  # we have tried elsewhere, so turn us away only if full
    contacts: Digest | None = None  # as in the last pulse whose contacts we took in


class Quiet(Model):
    is_quiet: bool = False  # or else a heartbeat is due
    online: Annotated[bytes, Field(max_length=32)] = b""  # changes with who is online


class StillHere(Request[Quiet], kind="session.still-here", needs="newbie", unsigned=True):
    """Keeps a session alive, in place of a heartbeat whose pulse would say nothing new."""

    session: Nonce
    pulse: Count  # the number of the last one that came
    time: Count  # Unix seconds, so that a clock which goes wrong is noticed


class Detach(Request[Done], kind="session.detach", needs="newbie"):
    session: Nonce


class Ping(Request[Done], kind="session.ping", needs="newbie", unsigned=True):
    pass


class Dialled(Model):
    time_ms: Count  # when the request came, by the supernode's clock
    unreachable: str | None = None


class DialMe(Request[Dialled], kind="session.dial", needs="newbie", alone=True):
    contact: Signed


class OnlineCursor(Model):
    """How far a peer has followed one supernode's changes to who is online."""

    log: Nonce = bytes(16)  # new at each start of the supernode
    change: Count = 0


class Present(Model):
    """With a cursor, a page of changes. Without, a sample of everyone, unless the asker has this digest."""

    digest: Digest
    contacts: tuple[Signed, ...] = ()
    gone: tuple[NodeId, ...] = ()
    cursor: OnlineCursor | None = None  # in another log than was asked for, the list starts afresh
    more: bool = False


class AskPresent(Request[Present], kind="session.present", needs="searcher"):
    """The members who are online anywhere in the network, and can be called."""

    have: Digest | None = None
    cursor: OnlineCursor | None = None  # none from a node that takes only whole lists
