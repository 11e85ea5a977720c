"""A copy of the votes that is kept up by changes equals one that is fetched afresh."""

from random import Random
from types import SimpleNamespace

from nodes.peer.trust.ledger_votes import LedgerVotes
from nodes.supernode import vote_changes
from overlay.tasks import Listeners
from protocols.blend import Experience
from protocols.membership import LEVEL
from protocols.selection import Knowledge
from protocols.votes import Change

MEMBERS = [bytes([number]) * 32 for number in range(1, 31)]


class Supernode:
    """The real handler, over votes in a dictionary. Votes go on being cast between its answers."""

    def __init__(self):
        self.chance, self.cast, self.pages, self.is_busy = Random(1), {}, 0, False
        self.restart()

    def restart(self):
        self.totals, self.votes = SimpleNamespace(on_vote=Listeners()), self
        self.handler = vote_changes.VoteChanges(self)

    def vote(self, times):
        for _ in range(times):
            pair = tuple(self.chance.sample(MEMBERS, 2))
            self.cast[pair] = self.chance.choice([True, False, None])
            self.totals.on_vote.tell(*pair)

    def on_files(self, rater, provider):
        return Change(rater, provider, self.cast.get((rater, provider)))

    def latest_by(self, rater):
        return [
            Change(*pair, good) for pair, good in self.cast.items() if pair[0] == rater and good is not None
        ]

    def next_rater(self, after):
        return min((rater for rater, _ in self.cast if rater > after), default=None)

    async def call(self, _, request):
        self.pages += 1
        self.vote(5 * self.is_busy)
        return await self.handler.votes(MEMBERS[0], request)

    def follower(self):
        member = SimpleNamespace(speaks=LEVEL, invite=None)
        roster = SimpleNamespace(member=lambda _: member, everyone=MEMBERS)
        context = SimpleNamespace(id=MEMBERS[0], roster=roster, call=self.call)
        link = SimpleNamespace(attached_to=SimpleNamespace(id=MEMBERS[1]))
        knowledge = Knowledge(Experience(MEMBERS[0]))
        votes = LedgerVotes(context, link, knowledge)

        async def copy():
            await votes.refresh()
            graph = knowledge.ledger.graph
            return {
                (graph.members[rater], provider): good
                for good, edges in ((True, graph.praise), (False, graph.complaints))
                for provider in MEMBERS
                for rater in edges.raters_of(graph.place(provider))
            }

        return copy


async def test_a_copy_follows_changes_over_many_pages_a_long_absence_and_a_restart(monkeypatch):
    monkeypatch.setattr(vote_changes, "PAGE", 100)
    monkeypatch.setattr(vote_changes, "REMEMBERED", 500)
    supernode = Supernode()
    copy = supernode.follower()
    for votes, restarts in ((400, False), (300, False), (900, False), (50, True)):
        supernode.vote(votes)
        if restarts:
            supernode.restart()
        supernode.pages, supernode.is_busy = 0, True
        followed = await copy()
        assert supernode.pages > 2
        supernode.is_busy = False
        assert followed == {pair: good for pair, good in supernode.cast.items() if good is not None}
        assert followed == await supernode.follower()()
