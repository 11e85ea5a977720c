from random import Random

import pytest

from nodes.base import online
from nodes.base.acts import Attachment
from nodes.base.online import OnlineMembers
from nodes.supernode.online_changes import OnlineChanges
from overlay.errors import Unreachable
from overlay.limits import MAX_ITEMS
from overlay.signed import Signed
from protocols.session import AskPresent, Present


def made_up(count, seed=0):
    chance = Random(seed)
    contacts = (Signed(key=chance.randbytes(32), body=b"here", signature=bytes(64)) for _ in range(count))
    return {each.signer: each for each in contacts}


class Supernode:
    """Its answers cross the codec, and so meet its limits."""

    def __init__(self, everyone):
        self.start(everyone)
        self.sent, self.answers_left, self.is_older = 0, 1000, False

    def start(self, everyone):
        self.changes = OnlineChanges()
        self.changes.update(everyone)

    async def call(self, endpoint, request, deadline_s):
        if not self.answers_left:
            raise Unreachable("it has stopped")
        self.answers_left -= 1
        request = AskPresent(have=request.have) if self.is_older else AskPresent.unpack(request.pack())
        answer = Present.unpack(self.changes.answer(request).pack())
        self.sent += len(answer.contacts) + len(answer.gone)
        return answer


@pytest.fixture
def following(monkeypatch):
    monkeypatch.setattr(online, "REFRESH_GAP_S", 0)
    return lambda supernode: OnlineMembers(None, Attachment(supernode), supernode.call)


async def test_a_peer_learns_of_5000_members_and_then_only_of_changes(following):
    everyone = made_up(5000)
    supernode = Supernode(everyone)
    peer = following(supernode)
    assert await peer.refresh()
    assert (peer.present, supernode.sent) == (everyone, 5000)

    left, moved, *_ = everyone
    later = everyone | made_up(3, seed=1) | {moved: everyone[moved].model_copy(update={"body": b"there"})}
    del later[left]
    supernode.changes.update(later)
    for _ in range(2):
        assert await peer.refresh()
        assert (peer.present, supernode.sent) == (later, 5005)


async def test_the_old_list_stands_until_a_restarted_supernodes_is_whole(following):
    before, after = made_up(10), made_up(2500, seed=1)
    supernode = Supernode(before)
    peer = following(supernode)
    await peer.refresh()
    supernode.start(after)
    supernode.answers_left = 2
    assert not await peer.refresh()
    assert peer.present == before
    supernode.answers_left = 3
    assert await peer.refresh()
    assert peer.present == after


async def test_where_either_side_takes_only_whole_lists_a_sample_is_sent_once(following):
    everyone = made_up(1500)
    supernode = Supernode(everyone)
    supernode.is_older = True
    peer = following(supernode)
    for _ in range(2):
        assert await peer.refresh()
        assert len(peer.present) == supernode.sent == MAX_ITEMS
    assert peer.present.keys() < everyone.keys()
    supernode.is_older = False
    await peer.refresh()
    assert peer.present == everyone
