"""What others made of a content. Only complaints count: fake members could make any sum of praise."""

from collections.abc import Iterable
from typing import Annotated, NamedTuple

from pydantic import Field

from overlay.codec import Digest, Model
from overlay.identity import NodeId
from overlay.limits import MAX_ITEMS
from overlay.messages import Request
from protocols.flow import View

FULL_STANDING = 5  # times a stranger's, from which a complaint weighs 1
REACHED = 0.25  # the least reach of a member who is trusted
STRANGERS_TOGETHER = 0.9  # the most that all the others' complaints weigh
SUSPECT = 0.55  # three strangers' complaints, or one trusted member's
AGAINST_A_TRUSTED_AUTHOR = 1.5  # so fake members cannot turn anyone away from the real file
MAX_COMPLAINERS = 16_384  # in one answer


class Opinion(NamedTuple):
    complainers: list[tuple[NodeId, float]]  # each with its weight, the heaviest first
    is_suspect: bool  # worth a warning
    is_condemned: bool  # passed over for any other of its name


def opinion(view: View, complainers: Iterable[NodeId], authors: Iterable[NodeId]) -> Opinion:
    """`authors` are the providers who offer it as their own."""

    def is_trusted(member: NodeId) -> bool:
        return bool(view.reach[view.place(member)] >= REACHED)

    def is_vouched_for(author: NodeId) -> bool:
        """Complaints narrow an author's own reach, and fake members could make any number."""
        praisers = view.graph.praise.raters_of(view.place(author))
        return is_trusted(author) or any(is_trusted(view.graph.members[each]) for each in praisers)

    weights = {each: min(1.0, view.standing(each) / FULL_STANDING) for each in complainers}
    trusted = sum(weight for each, weight in weights.items() if is_trusted(each))
    total = trusted + min(STRANGERS_TOGETHER, sum(weights.values()) - trusted)
    needed = AGAINST_A_TRUSTED_AUTHOR if any(map(is_vouched_for, authors)) else SUSPECT
    return Opinion(sorted(weights.items(), key=lambda each: -each[1]), total >= SUSPECT, total >= needed)


class Complained(Model):
    content: Digest
    raters: tuple[Digest, ...]  # who examined it, and found it bad


class Complaints(Model):
    contents: tuple[Complained, ...] = ()  # those with none are left out


class AskComplaints(Request[Complaints], kind="standing.complaints", needs="searcher"):
    contents: Annotated[tuple[Digest, ...], Field(max_length=MAX_ITEMS)]
