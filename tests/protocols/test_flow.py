from random import Random

import pytest

from protocols.blend import SHORTLIST, Advice, Experience
from protocols.flow import MARGIN, Hearsay, Standpoint, View, Views
from protocols.selection import Blend, Flow, Knowledge
from protocols.standing import Standing
from protocols.votes import VOTES_PER_RATER, VoteGraph

ME, FRIEND, OTHER, CHEAT, STRANGER = (bytes([number]) * 32 for number in range(251, 256))
RING = [bytes([number]) * 32 for number in range(20)]


def graph_of(votes):
    graph = VoteGraph()
    for vote in votes:
        graph.record(*vote)
    return graph


def view_of(votes, last_files, inviter=None):
    return View(graph_of(votes), Standpoint(ME, last_files, inviter))


def by_chance(seed):
    """Members, changes of their votes, and my last files. Three raters pass the limit on votes."""
    chance = Random(seed)
    members = [ME, *(chance.randbytes(32) for _ in range(3 * VOTES_PER_RATER))]
    raters = chance.choices(members[:3], k=700) + chance.choices(members, k=500)
    changes = [(each, chance.choice(members), chance.choice([True, True, False, None])) for each in raters]
    chance.shuffle(changes)
    return members, changes, {each: chance.random() < 0.7 for each in chance.sample(members[1:], 10)}


@pytest.mark.parametrize("seed", range(5))
def test_scores_are_in_range_and_a_strangers_is_three_quarters(seed):
    members, changes, last_files = by_chance(seed)
    view = view_of(changes, last_files, inviter=members[1])
    assert view.score(STRANGER) == pytest.approx(0.75)
    for member in members:
        for hearsay in (None, Hearsay([(members[2], True)], 1.0), Hearsay([(members[2], False)], 0.0)):
            assert 0 < view.score(member, hearsay) < 1
        assert view.score(member, Hearsay()) == pytest.approx(view.score(member))
        assert bool(view.chain(member)) == bool(view.reach[view.place(member)])


@pytest.mark.parametrize("seed", range(5))
def test_a_graph_kept_up_by_changes_equals_one_built_afresh(seed):
    members, changes, last_files = by_chance(seed)
    latest = {member: {} for member in members}
    for rater, provider, good in changes:
        latest[rater].pop(provider, None)
        if good is not None and rater != provider:
            latest[rater][provider] = good
        latest[rater] = dict(list(latest[rater].items())[-VOTES_PER_RATER:])
    votes = [(rater, provider, good) for rater in members for provider, good in latest[rater].items()]
    kept, rebuilt = view_of(changes, last_files), view_of(votes, last_files)
    assert list(map(kept.score, members)) == pytest.approx(list(map(rebuilt.score, members)))
    assert all(kept.graph.has_vote(a, b) == (b in latest[a]) for a in members[:5] for b in members)


def test_a_rings_praise_of_itself_gives_no_reach_until_a_good_provider_of_mine_joins_in():
    votes = [(FRIEND, OTHER, True), *((a, b, True) for a in RING for b in RING)]
    view = view_of(votes, {FRIEND: True})
    assert not any(view.reach[view.place(each)] for each in RING)
    assert max(map(view.score, RING)) < view.score(OTHER) - MARGIN
    assert view_of([*votes, (FRIEND, RING[0], True)], {FRIEND: True}).chain(RING[0]) == [FRIEND, RING[0]]


def test_a_trusted_complaint_counts_and_a_rings_does_not():
    praise = [(FRIEND, OTHER, True)]
    slander = [(each, OTHER, False) for each in RING[:5]]
    assert view_of(praise + slander, {FRIEND: True}).score(OTHER) > 0.75
    assert view_of([(FRIEND, CHEAT, False)], {FRIEND: True}).score(CHEAT) < 0.25


@pytest.mark.parametrize("last_files", [{}, {CHEAT: False}, {FRIEND: True}])
def test_one_confirmed_complaint_leaves_its_maker_no_lower_than_a_stranger(last_files):
    view = view_of([(OTHER, CHEAT, False), (FRIEND, CHEAT, False)], last_files)
    assert view.score(OTHER) >= view.score(STRANGER)


def test_complaints_that_others_confirm_never_put_their_maker_under_a_stranger():
    confirmed = [(rater, provider, False) for rater in (OTHER, FRIEND) for provider in RING]
    assert view_of(confirmed, {}).score(OTHER) >= view_of([], {}).score(STRANGER)
    alone = view_of([(OTHER, provider, False) for provider in RING], {})
    assert alone.score(OTHER) < alone.score(STRANGER)


def test_the_inviter_gives_way_to_my_own_experience():
    votes = [(FRIEND, OTHER, True)]
    files = ({}, dict.fromkeys(RING, True), {FRIEND: False})
    new, seasoned, cheated = (view_of(votes, each, inviter=FRIEND) for each in files)
    assert new.score(OTHER) > seasoned.score(OTHER) > cheated.score(OTHER)
    assert cheated.chain(OTHER) == []


def test_agents_are_heard_only_where_the_ledger_is_silent():
    silent, spoken = (view_of(votes, {FRIEND: True}) for votes in ([], [(FRIEND, OTHER, True)]))
    assert silent.score(CHEAT, Hearsay(agents=0.0)) < 0.5
    assert silent.score(CHEAT, Hearsay(agents=1.0)) > 0.8
    assert spoken.score(CHEAT, Hearsay(agents=0.0)) == spoken.score(CHEAT)


def test_no_crowd_keeps_a_good_provider_off_the_shortlist_and_without_the_votes_it_is_blend():
    knowledge = Knowledge(Experience(ME), ledger=Views())
    policy, standing = Flow(knowledge), Standing.unknown(FRIEND)
    assert policy.score(standing) == pytest.approx(0.75)
    knowledge.experience.learn(Advice(provider=FRIEND, public=0.75, votes=()), True, True)
    shortlist = policy.shortlist([*RING, FRIEND], Random(1))
    assert (len(shortlist), shortlist[0]) == (SHORTLIST, FRIEND)
    knowledge.ledger = None
    assert policy.score(standing) == Blend(knowledge).score(standing)
