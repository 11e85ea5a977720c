"""The control API's routes, each with its arguments and its result.

A GET takes its arguments in the query string and a POST as a JSON object.
"""

from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from kith import models

R = TypeVar("R", covariant=True)

WEEK_S = 7 * 86_400
MAX_CALL_BYTES = 512 * 1024

ServiceName = Annotated[str, Field(pattern=r"^[a-z0-9.-]{1,40}$")]
Force = Annotated[bool, Field(description="Go on, though members with an older Kith cannot follow.")]
_BASE64_CHARS = -(-4 * MAX_CALL_BYTES // 3)  # without the padding, which may be left out
_IN_BASE64 = {
    "type": "string",
    "format": "base64url",
    "description": f"At most {MAX_CALL_BYTES} bytes, once decoded.",
    "maxLength": _BASE64_CHARS + -_BASE64_CHARS % 4,
    "anyOf": [{"maxLength": _BASE64_CHARS}, {"pattern": "=$"}],
}
Payload = Annotated[bytes, Field(max_length=MAX_CALL_BYTES), WithJsonSchema(_IN_BASE64)]


class Call(BaseModel, Generic[R]):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        ser_json_bytes="base64",
        val_json_bytes="base64",
    )

    method: ClassVar[str]
    route: ClassVar[str]
    result: ClassVar[Any]

    def __init_subclass__(cls, route: str = "") -> None:
        super().__init_subclass__()
        if route:  # pydantic makes a subclass for each `Call[...]`
            cls.method, cls.route = route.split()
            (cls.result,) = cls.__pydantic_generic_metadata__["args"]


class Status(Call[models.Status], route="GET /v1/status"):
    pass


class Stop(Call[models.Stopping], route="POST /v1/stop"):
    pass


class Invite(Call[models.Invite], route="POST /v1/invite"):
    role: Literal["newbie", "searcher", "publisher", "admin"] = "publisher"
    supernode: bool = False
    uses: Annotated[int, Field(ge=1, le=1_000_000)] = 1
    expires_in: Annotated[int, Field(ge=1, le=520 * WEEK_S)] = WEEK_S
    replace: str | None = None  # a member, whose name, role and record move to the machine that joins
    force: Force = False


class Invites(Call[list[models.IssuedInvite]], route="GET /v1/invites"):
    all: bool = False  # those that no longer work, too


class RevokeInvite(Call[models.IssuedInvite], route="POST /v1/invites/revoke"):
    id: str


class Members(Call[list[models.Member]], route="GET /v1/members"):
    pass


class Remove(Call[models.Member], route="POST /v1/members/remove"):
    peer: str
    force: Force = False


class SetRole(Call[models.Member], route="POST /v1/members/set"):
    peer: str
    role: Literal["searcher", "publisher"]


class Leave(Call[models.Member], route="POST /v1/leave"):
    pass


class Appoint(Call[models.Member], route="POST /v1/supernodes/add"):
    """When no supernode answers, an admin can name its own node."""

    peer: str
    force: Force = False


class Dismiss(Call[models.Member], route="POST /v1/supernodes/revoke"):
    peer: str


class Network(Call[models.Network], route="GET /v1/network"):
    pass


class Set(Call[models.Network], route="POST /v1/network/set"):
    name: str
    value: str


class Doctor(Call[list[models.Check]], route="GET /v1/doctor"):
    pass


class Shares(Call[list[models.Share]], route="GET /v1/shares"):
    pass


class Share(Call[models.Share], route="POST /v1/share"):
    path: str
    ignore: list[str] | None = None  # none keeps what was given before, as with the next two
    include: list[str] | None = None  # patterns for likely secrets that are meant to be shared
    gitignore: bool | None = None


class Onward(Call[list[models.Share]], route="GET /v1/onward"):
    pass


class Unshare(Call[models.Share], route="POST /v1/unshare"):
    path: str


class Search(Call[models.Matches], route="GET /v1/search"):
    words: str
    min_score: float | None = None


class Browse(Call[list[models.File]], route="GET /v1/browse"):
    peer: str


class Tree(Call[models.Branch], route="GET /v1/tree"):
    """One folder of a member's, a page at a time."""

    peer: str
    folder: str = ""
    start: Annotated[int, Field(ge=0, lt=2**31)] = 0


class Copies(Call[list[models.Copy]], route="GET /v1/copies"):
    pass


class Get(Call[models.Transfer], route="POST /v1/get"):
    """Answers once it is clear what to fetch; `Follow` tells how that goes."""

    what: str
    to: str | None = None
    provider: str | None = None
    min_score: float | None = None
    dry_run: bool = False  # only say what would change


class Choices(Call[models.Choices], route="GET /v1/choices"):
    """All that `Get` could take these words to mean."""

    what: str
    provider: str | None = None


class Follow(Call[models.Transfer], route="GET /v1/transfer"):
    id: str
    wait: Annotated[float, Field(ge=0, le=60)] = 0  # seconds, for it to end


class Transfers(Call[list[models.Transfer]], route="GET /v1/transfers"):
    pass


class Trace(Call[models.Trace], route="GET /v1/trace"):
    id: str | None = None  # of a transfer, a content or a ticket; none means the newest ended transfer


class Cancel(Call[models.Transfer], route="POST /v1/transfers/cancel"):
    id: str


class Pause(Call[models.Transfer], route="POST /v1/transfers/pause"):
    id: str


class Resume(Call[models.Transfer], route="POST /v1/transfers/resume"):
    """Also tries again one that failed or was cancelled."""

    id: str


class Clear(Call[list[models.Transfer]], route="POST /v1/transfers/clear"):
    id: str | None = None  # none means all that are done or cancelled


class Uploads(Call[list[models.Upload]], route="GET /v1/uploads"):
    pass


class Settings(Call[models.Settings], route="GET /v1/settings"):
    pass


class ChangeSetting(Call[models.Settings], route="POST /v1/settings/set"):
    name: str
    value: str


class LocalFolders(Call[models.LocalFolder], route="GET /v1/folders"):
    path: str | None = None  # none for the home folder


class MakeFolder(Call[models.LocalFolder], route="POST /v1/folders/make"):
    parent: str
    name: str


class Rate(Call[models.Rated], route="POST /v1/rate"):
    id: str
    verdict: Literal["good", "bad", "undo"]


class Peers(Call[list[models.Peer]], route="GET /v1/peers"):
    pass


class Why(Call[models.Why], route="GET /v1/why"):
    peer: str


class Pardon(Call[models.Member], route="POST /v1/pardon"):
    peer: str


class Agents(Call[list[models.Agent]], route="GET /v1/agents"):
    pass


class Rotate(Call[models.Pseudonyms], route="POST /v1/agents/rotate"):
    pass


class Apply(Call[models.Member], route="POST /v1/members/apply"):
    pass


class Propose(Call[models.Member], route="POST /v1/members/propose"):
    """One admin admits a newbie. The rest is a ballot, which a majority of admins must match."""

    action: Literal["admit", "elect", "depose"]
    peer: str
    force: Force = False
    unearned: bool = False  # propose it as an admin whatever its record


class Proposals(Call[list[models.Proposal]], route="GET /v1/votes"):
    pass


class Vote(Call[models.Member], route="POST /v1/vote"):
    id: str
    approve: bool
    force: Force = False


class Complaints(Call[list[models.Complaint]], route="GET /v1/complaints"):
    pass


class Export(Call[list[models.Rating]], route="GET /v1/export"):
    pass


class Services(Call[list[models.File]], route="GET /v1/services"):
    pass


class Invoke(Call[models.Answer], route="POST /v1/call"):
    service: ServiceName
    data: Payload
    provider: str | None = None


class Offer(Call[models.Done], route="POST /v1/services/offer"):
    """It lapses unless `NextWork` is asked again and again."""

    name: ServiceName
    concurrency: Annotated[int, Field(ge=1, le=64)] = 4
    timeout: Annotated[float, Field(gt=0, le=25)] = 10
    max_bytes: Annotated[int, Field(ge=0, le=MAX_CALL_BYTES)] = MAX_CALL_BYTES


class NextWork(Call[models.Work | None], route="POST /v1/services/next"):
    name: ServiceName


class AnswerWork(Call[models.Done], route="POST /v1/services/answer"):
    name: ServiceName
    id: str
    data: Payload | None = None  # none if the service failed


class Withdraw(Call[models.Done], route="POST /v1/services/withdraw"):
    name: ServiceName


class Switch(Call[models.Switches], route="POST /v1/testbed/switch"):
    """Only a testbed's nodes answer this. What is left out stays as it is."""

    misbehave: list[str] | None = None
    time: Annotated[float, Field(ge=0, le=1e12)] | None = None  # of a plan's run, for its attackers
    seed: Annotated[int, Field(ge=0)] | None = None  # of that run
    online: bool | None = None
    loss: Annotated[float, Field(ge=0, le=1)] | None = None  # the share of calls that fail
    delay: Annotated[float, Field(ge=0, le=60)] | None = None  # of each call, in seconds on average
    clock: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None  # seconds ahead of the true time
    cut_off_from: list[Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]] | None = None
