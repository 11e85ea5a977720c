"""What the control API answers. Ids are hexadecimal and sizes are in bytes.

Later releases may add fields and values, and remove none.
"""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Result(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_bytes="base64", val_json_bytes="base64")


class Named(Result):
    id: str
    name: str


class Rep(Result):
    """A peer's record in the ledger. The totals are unweighted."""

    uploaded_good: int
    uploaded_bad: int
    downloaded_good: int
    downloaded_bad: int
    files_uploaded_good: int
    files_uploaded_bad: int
    files_downloaded_good: int
    files_downloaded_bad: int
    downloaded: int  # with neutral and unrated downloads
    verdicts: int
    suspicious: int
    unrated: int
    ab: float
    cb: float
    ctb: float
    service: float  # the chance that a request of its is served without waiting
    priority: float  # in queues, from 0 to 1


class Onions(Result):
    """How hiREP is doing on this node."""

    active: bool
    why_not: str | None
    agents: int  # trusted
    is_agent: bool
    relayed: int  # packets, since the daemon started
    dropped: dict[str, int]  # packets and mail, by cause


class Prospects(Result):
    reason: str  # for the role
    allows: list[str]
    good: int  # raters since the role was given
    bad: int
    ratio: float
    next_role: str | None
    missing: str | None


class Status(Result):
    id: str
    name: str
    role: str | None
    ready: bool
    supernode: str | None  # the id of the one in use
    supernode_name: str | None
    is_supernode: bool
    network: str
    network_id: str
    addresses: list[str]
    policy: str
    files: int  # on offer
    rep: Rep | None  # from this node's latest certificate
    queued_verdicts: int
    hirep: Onions
    prospects: Prospects | None
    warnings: list[str]


class Invite(Result):
    invite: str
    role: str
    supernode: bool
    uses: int
    expires: int  # Unix seconds
    id: str = ""
    replaces: str | None = None  # a nickname
    listed: bool = False  # a supernode has recorded it, so `kith invites` shows it


class IssuedInvite(Result):
    id: str
    state: str  # open, used, expired, withdrawn, spent or void
    role: str
    supernode: bool
    uses: int
    used: int
    expires: int
    by: str  # nicknames, like the next
    replaces: str | None


class Member(Result):
    id: str
    name: str
    role: str
    supernode: bool
    online: bool | None = None  # in a list of members, if a supernode says


class Skipped(Result):
    path: str
    cause: str


class Share(Result):
    path: str
    name: str  # the first part of its files' paths in the network
    state: str  # scanning, shared or missing; onward for a download
    ignore: list[str]
    files: int
    size: int
    skipped: list[Skipped]
    hashed_files: int  # this and the next two count from the daemon's start
    hashed_bytes: int
    bytes_to_hash: int
    single: bool = False  # it is one file
    include: list[str] = []  # patterns for likely secrets that are shared
    gitignore: bool = False
    repositories: list[str] = []  # the `.git` folders that it offers


class Provider(Result):
    id: str
    name: str
    score: float


class Complainer(Result):
    """A member who examined a content, and found it bad."""

    id: str
    name: str
    weight: float  # this node's trust in its word, from 0 to 1


class File(Result):
    """One content, and all who offer it, best first."""

    id: str
    name: str
    path: str
    size: int
    service: bool  # to be called, not fetched
    providers: list[Provider]
    date: float | None = None  # in seconds since 1970; like the author, it is the first provider's word
    author: str | None = None  # the id of the member who shares it from a folder of their own
    author_name: str | None = None
    complainers: list[Complainer] = []  # the heaviest first
    suspect: bool = False  # their complaints weigh enough for a warning
    condemned: bool = False  # and enough for `get` to prefer any other file of its name


class Folder(Result):
    """Among a member's offers. Its totals cover all that lies beneath it."""

    name: str
    path: str
    files: int
    size: int
    date: float | None  # of its newest file
    author: str | None  # if all its files have one author
    author_name: str | None


class Branch(Result):
    """A page of what lies directly in one folder of a member's."""

    path: str
    folders: list[Folder]
    files: list[File]
    total_files: int  # this and the next of all beneath the folder
    total_size: int
    entries: int  # folders and files, on all pages
    next: int | None  # where the next page starts


class Copy(Result):
    """A folder that was fetched."""

    path: str  # on this machine
    folder: str  # in which it lies
    provider: str  # the id of the member who can update it
    origin: str  # its path among that member's offers
    updated: int  # Unix seconds


class Choice(Result):
    path: str  # as `get` takes it; a folder's ends in a slash
    id: str | None  # this and the next of a file
    size: int | None
    provider: str
    provider_name: str


class Choices(Result):
    choices: list[Choice]
    all: bool  # the words are a pattern, so each is meant
    warnings: list[str]


class Matches(Result):
    files: list[File]
    warnings: list[str]  # why the list may be incomplete


class Download(Result):
    path: str  # absolute
    id: str
    size: int
    providers: list[str]  # the ids of those who sent its bytes
    tickets: list[str]
    verdict: str  # good, bad or neutral
    vouched: bool


class Blame(Result):
    id: str
    name: str
    ticket: str


class Changes(Result):
    """Counts of files and links."""

    new: int = 0
    updated: int = 0
    unchanged: int = 0
    removed: int = 0
    kept: int = 0  # as they are here, though they differ from the provider's


class Changed(Result):
    path: str  # within the folder
    change: str  # new, updated, removed or kept


class Transfer(Result):
    id: str
    name: str
    folder: str
    state: str  # running, paused, done, failed or cancelled
    size: int
    received: int
    files_wanted: int
    files_done: int
    files_vouched: int
    files_bad: int
    deferrals: int  # times that the network's service policy made it wait
    waiting: str | None  # why a running transfer stands still
    error: str | None
    warnings: list[str]
    blamed: list[Blame]  # providers that sent bad files along the way
    files: list[Download]  # these two are filled in once it has ended, and not in a list of transfers
    path: str | None = None  # of the file or folder, once that is known
    changes: Changes = Field(default_factory=Changes)
    changed: list[Changed] = []  # this and the next are filled in like `files`, with the first 1,000
    conflicts: list[Skipped] = []
    replaced: str | None = None  # the folder that holds what was replaced or deleted, for 30 days
    dry_run: bool = False
    attached: bool = False  # `get` found it running already
    providers: list[Named] = []
    started: int | None = None  # Unix seconds, like the next
    ended: int | None = None
    speed: float | None = None  # bytes a second, once two chunks have come
    seconds_left: float | None = None


class Upload(Result):
    peer: str
    peer_name: str
    name: str
    state: str  # sending, queued or ended
    size: int
    sent: int
    speed: float | None
    place: int | None  # in the queue
    started: float  # Unix seconds


class Settings(Result):
    """Those that can be changed while the daemon runs."""

    upload_limit: int | None  # bytes a second, like the next
    download_limit: int | None
    downloads: str


class Place(Result):
    name: str
    path: str


class LocalFolder(Result):
    """On the daemon's machine."""

    path: str
    parent: str | None
    folders: list[Place]
    left_out: int  # of very many
    places: list[Place]  # the home folder, drives and the like


class Step(Result):
    kind: str  # search, rep, sort, hirep, choice, ticket, transfer or verdict
    time: float  # Unix seconds
    text: str
    lines: list[str] = []  # about each member that it concerns
    skipped: str | None = None  # why, if it was
    details: dict[str, Any] = {}  # the same facts, for programs


class Trace(Result):
    """One transfer's story, as far as this node knows it."""

    id: str  # the transfer's
    name: str
    state: str
    error: str | None
    steps: list[Step]
    left_out: int  # steps of a long story


class Rated(Result):
    id: str
    verdict: str
    paths: list[str]
    tickets: list[str]
    settled: bool  # otherwise the verdict is queued
    warnings: list[str] = []


class Recommendation(Result):
    id: str  # the recommender's
    name: str
    competence: float
    integrity: float  # how erratic: lower is better
    history: int
    reputation: float
    recommendation_trust: float  # this node's in the recommender
    weight: float  # its share of the estimate


class Sort(Result):
    service_trust: float
    reputation: float
    recommendation_trust: float
    history: int  # this node's interactions with the peer
    recommendations: int  # in the latest query
    heard: list[Recommendation]


class Agent(Result):
    id: str  # a pseudonym
    state: str  # trusted, backup or evicted
    expertise: float


class AgentAnswer(Result):
    id: str
    value: float | None
    expertise: float


class Hirep(Result):
    value: float | None  # none when no agent knows the peer
    answers: int  # agents that replied to the latest query
    heard: list[AgentAnswer]


class Pseudonyms(Result):
    voter: str
    agent: str | None


class Peer(Member):
    score: float  # on the scale of this node's policy
    avoided: bool
    rep: Rep | None  # none when no supernode answers
    sort: Sort
    hirep: Hirep


class Vote(Result):
    id: str
    name: str
    verdict: str
    examined: bool
    trust: float  # this node's in the voter
    weight: float


class Exhibit(Result):
    ticket: str
    rater: str
    rater_name: str
    content: str
    service: str | None
    size: int
    verdict: str
    grounds: str  # hashes, check or owner
    suspicious: bool
    name: str | None = None  # of the file or folder, if this node has shared or fetched it


class ServiceRecord(Result):
    name: str  # `files`, or a service's
    score: float
    good: int
    bad: int
    ab: float


class Point(Result):
    time: float  # Unix seconds
    score: float


class Accuser(Named):
    """A member whose latest verdict on the peer is bad."""

    factor: float  # by which its complaint alone would divide the peer's odds
    counts: bool  # otherwise the factor is too near 1 to matter


class FlowReasons(Result):
    reach: float  # how much of this node's trust reaches the peer, from 0 to 1
    chain: list[Named]  # by which most of it does: each praised the next, and the last is the peer
    source: str | None  # what the first of the chain is to this node: provider or inviter
    complainers: list[Accuser]  # the loudest first
    praised_cheaters: list[Named]  # by the peer; their last file to this node was bad
    tainted: bool  # some who praise the peer have praised such cheaters too
    complaints_made: int  # by the peer, about others


class Why(Peer):
    policy: str
    history: list[Point]
    prospects: Prospects
    services: list[ServiceRecord]
    summary: list[str]
    own_good: int  # this node's downloads from the peer
    own_bad: int
    votes: list[Vote]
    evidence: list[Exhibit]
    flow: FlowReasons | None = None  # if `flow` gave the score


class Stopping(Result):
    pid: int


class Network(Result):
    name: str
    id: str
    settings: dict[str, int | float | str]
    supernodes: list[Member]


class Check(Result):
    name: str
    state: str  # ok, warning or problem
    detail: str
    remedy: str | None


class Proposal(Result):
    id: str
    action: str  # admit, demote, elect, depose, remove, revoke, replace or set
    subject: Member  # for `set`, the admin who proposed it
    ayes: list[str]  # admins' nicknames
    noes: list[str]
    needed: int  # ayes
    settings: dict[str, int | float | str] = {}
    evidence: str | None = None  # if the ratings propose it
    absent: list[str] = []  # admins who are not counted


class Complaint(Result):
    """A head count would propose this member, but its complainers weigh too little."""

    subject: Member
    evidence: str


class Rating(Result):
    rater: str
    target: str
    rating: int  # 1 or -1
    time: int  # the ledger's counter


class Answer(Result):
    data: bytes  # URL-safe base64 in JSON
    provider: str
    provider_name: str
    ticket: str  # to rate it by


class Work(Result):
    """A call that waits for the program that offers the service."""

    id: str
    data: bytes


class Done(Result):
    pass


class Event(Result):
    kind: str
    time: float  # Unix seconds
    details: dict[str, str | None]


class Switches(Result):
    misbehave: list[str]
    online: bool
    renewing: bool = False  # it is about to take a new identity
