import asyncio
from collections import Counter
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.supernode.search import SearchQueue
from protocols import slots
from protocols.contribution import contribution, explore, priority, roll, service_chance
from protocols.rep import Rep, Tally
from protocols.slots import Slots
from protocols.standing import Standing


def tally(good=0, bad=0, taken=0):
    """With one rater."""
    uploads = {"uploaded_good": good, "uploaded_bad": bad, "mda_good": good, "mda_bad": bad}
    return Tally(**uploads, bad_beyond_good=max(0, bad - good), downloaded_bad=taken)


@pytest.mark.parametrize(
    ("peer", "expected"),
    [
        (tally(), {"rbsd": 0.5, "cbsd": 1, "fair": 1}),
        (tally(taken=70), {"rbsd": 0.5, "cbsd": 1, "fair": 1}),
        (tally(taken=140), {"rbsd": 0.5, "cbsd": 0, "fair": 0.5}),
        (tally(good=70, taken=700), {"rbsd": 1, "cbsd": 0.1, "fair": 0.2}),
        (tally(good=900, taken=700), {"rbsd": 1, "cbsd": 1, "fair": 1}),
        (tally(good=100, bad=300, taken=100), {"rbsd": 0.25, "cbsd": 0, "fair": 0.7}),
    ],
)
def test_each_policys_chance_of_service(peer, expected):
    assert {name: service_chance(name, peer, allowance=70) for name in expected} == pytest.approx(expected)
    assert service_chance("nosd", peer, allowance=70) == 1


def test_ctb_is_a_ratio_even_before_any_download():
    assert contribution(tally(good=35), allowance=70) == 0.5
    assert contribution(tally(good=90, bad=20, taken=140), allowance=70) == 0.5


@given(st.binary(min_size=32, max_size=32), st.floats(1e9, 2e9), st.floats(0, 0.99))
def test_asking_again_inside_the_wait_draws_the_same_number(peer, now, part):
    drawn, wait = roll(peer, bytes(32), now, 30)
    assert 0 <= drawn < 1 and 0 < wait <= 30
    assert wait < 0.001 or roll(peer, bytes(32), now + part * wait, 30)[0] == drawn
    assert roll(peer, bytes(32), now + wait + 0.001, 30)[0] != drawn


def test_the_numbers_drawn_are_uniform():
    tenths = Counter(int(10 * roll(bytes(32), bytes(32), 30.0 * period, 30)[0]) for period in range(10_000))
    assert all(880 < tenths[tenth] < 1120 for tenth in range(10))  # four standard deviations


def test_giving_raises_priority_and_silence_lowers_it():
    gib = 2**30
    giver, taker = Rep(size=tally(good=gib)), Rep(size=tally(taken=gib))
    assert priority(taker) < priority(Rep()) == 0.5 < priority(giver) < 1
    assert priority(giver.plus(Rep(unrated=20))) < priority(Rep())


def test_exploration_picks_only_those_who_need_a_chance_to_earn():
    tallies = tally(), tally(taken=60), tally(good=1, taken=60)
    standings = [
        Standing(subject=bytes([n]) * 32, rep=Rep(size=each), public=0.5) for n, each in enumerate(tallies)
    ]
    chance = Random(0)
    picks = Counter(explore(standings, 70, chance) for _ in range(4000))
    assert picks.keys() == {None, standings[1]}
    assert 140 < picks[standings[1]] < 260


def test_a_free_slot_goes_to_the_contributor_who_came_later():
    queue = Slots(1)
    assert queue.request("holder", 0.5, now=0) == 0
    assert queue.request("taker", 0.0, now=1) == 1
    assert queue.request("giver", 1.0, now=2) == 1
    queue.release("holder")
    assert (queue.request("taker", 0.0, now=3), queue.request("giver", 1.0, now=3)) == (2, 0)


@given(st.integers(1, 3), st.integers(1, 6))
def test_nobody_starves_among_contributors_who_never_let_go(count, givers):
    queue = Slots(count)
    for now in range(slots.HEAD_START_S + (givers + 1) * slots.TURN_S):
        for giver in range(givers):
            queue.request(giver, 1.0, now)
        assert sum(map(queue.holds, range(givers))) <= count
        if not queue.request("taker", 0.0, now):
            return
    pytest.fail("it was never served")


async def test_a_busy_supernode_serves_the_better_standing_first():
    queue, served = SearchQueue(), []

    async def search(standing):
        await queue.wait(standing, standing)
        served.append(standing)

    await asyncio.gather(*map(search, [0.1, 0.9, 0.5]))
    assert served == [0.9, 0.5, 0.1]
    await asyncio.gather(*map(search, [0.9] * 100 + [0.2]))
    assert served[3:].index(0.2) < 10  # a flood waits behind itself
