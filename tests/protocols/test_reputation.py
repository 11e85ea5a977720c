from collections import Counter, defaultdict
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.peer.explaining import why_sentences as wording
from protocols import rep as rules
from protocols.blend import SHORTLIST, Advice, Experience, Track, credence, public_score
from protocols.rep import Deal, Rep, Tally, judge
from protocols.selection import POLICIES, Knowledge
from protocols.standing import Standing, Vote

A, B, C, ME = (bytes([n]) * 32 for n in range(4))


class Book(defaultdict):
    def __init__(self):
        super().__init__(Rep)

    def rate(self, rater, provider, good, size=100, grounds="hashes"):
        judgement = judge(self[provider], self[rater], good, grounds)
        deal = Deal(size, size, "good" if good else "bad", grounds, judgement)
        self[provider] = self[provider].plus(deal.for_provider())
        self[rater] = self[rater].plus(deal.for_downloader())
        return deal


def standing(subject, votes=(), **tally):
    rep = Rep(size=Tally(**tally))
    return Standing(subject=subject, rep=rep, public=public_score(rep, votes), votes=tuple(votes))


def vote(rater, good, examined=False):
    return Vote(rater, float(good), examined, 0.75)


def test_db_cannot_tell_apart_what_ida_can():
    """Table 1 of Mekouar, Iraqi and Boutaba."""
    mixed, clean = Tally(uploaded_good=40, uploaded_bad=20), Tally(uploaded_good=20)
    assert rules.difference(mixed) == rules.difference(clean) == 20
    assert (rules.ida_behaviour(mixed), rules.ida_behaviour(clean)) == (pytest.approx(1 / 3), 1)


def test_mda_judges_before_it_updates_and_weighs_by_the_new_credibility():
    book = Book()
    assert not book.rate("liar", "other", good=False).judgement.suspicious  # AB = 0 is never suspicious
    book.rate("honest", "provider", good=True)
    book.rate("liar", "provider", good=False)
    assert rules.credibility(book["liar"]) == 0.5
    assert rules.authentic_behaviour(book["provider"].size) == (100 - 50) / 200
    assert rules.ida_behaviour(book["provider"].size) == 0


def test_equation_4_gives_a_polluter_no_say():
    book = Book()
    book.rate("victim", "polluter", good=False)
    book.rate("polluter", "provider", good=False)
    book.rate("victim", "provider", good=True)
    assert rules.weighted_behaviour(book["provider"].size) == 1


def test_size_and_number_can_disagree():
    book = Book()
    for good, size in ((True, 1), (True, 1), (False, 1000)):
        book.rate("rater", "provider", good, size)
    assert rules.ida_behaviour(book["provider"].size) < 0 < rules.ida_behaviour(book["provider"].number)


def test_a_wrong_chunk_counts_at_full_size_and_an_empty_or_neutral_transfer_not_at_all():
    fresh = rules.Judgement()
    assert Deal(1000, 10, "bad", "hashes", fresh).for_provider().size.uploaded_bad == 1000
    assert Deal(1000, 10, "bad", "owner", fresh).for_provider().size.uploaded_bad == 10
    assert Deal(0, 0, "good", "hashes", fresh).for_provider() == Rep()
    assert Deal(1000, 10, "neutral", "hashes", fresh).for_provider() == Rep()
    assert Deal(1000, 10, None, "hashes", fresh).for_downloader().size.downloaded == 10


def test_hashes_alone_never_contradict_someone_who_looked():
    book = Book()
    book.rate("hasty", "junker", good=True)
    book.rate("careful", "junker", good=False, grounds="check")
    assert credence(book["careful"]) == credence(Rep())
    experience = Experience(ME)
    advice = Advice(provider=A, public=0.5, votes=(vote(B, False, examined=True), vote(C, False)))
    experience.learn(advice, good=True, examined=False)
    assert experience.trust(C, 0.75) < experience.trust(B, 0.75) == 0.75


def test_nobody_is_declined_before_their_tenth_verdict():
    assert rules.is_credible(Rep(verdicts=9, suspicious=9), 0.5)
    assert not rules.is_credible(Rep(verdicts=10, suspicious=6), 0.5)


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from("abc"), st.booleans(), st.integers(0, 2**40)))
)
def test_measures_stay_in_range_and_every_deal_can_be_taken_back(ratings):
    book = Book()
    deals = [(rater, provider, book.rate(rater, provider, *rest)) for rater, provider, *rest in ratings]
    for rep in book.values():
        assert -1 <= rules.authentic_behaviour(rep.size) <= 1
        assert -1 <= rules.weighted_behaviour(rep.size) <= 1
        assert 0 <= rules.credibility(rep) <= 1
    for rater, provider, deal in deals:
        book[provider] = book[provider].plus(deal.for_provider(), -1)
        book[rater] = book[rater].plus(deal.for_downloader(), -1)
    assert all(rep == Rep() for rep in book.values())


def test_blend_works_out_as_by_hand():
    new, old = 0.75**4, 0.75**4 / (1 + 0.75**4)
    provider = standing(A, [vote(B, True), vote(ME, False), vote(C, False)])
    assert Experience(ME).score(provider) == pytest.approx((0.75 + new) / (1 + new + old))
    assert Standing.unknown(A).public == standing(A).public


def test_blend_stops_believing_a_ring_that_misled_it():
    experience = Experience(ME)
    praised = standing(A, [vote(B, True)])
    experience.learn(experience.advice(praised), good=False, examined=False)
    stranger = bytes([9]) * 32
    assert experience.score(standing(C, [vote(stranger, True)])) > experience.score(
        standing(C, [vote(B, True)])
    )
    assert experience.faith < 0.5


def test_blend_judges_a_provider_by_who_praises_it():
    experience, strangers = Experience(ME), [vote(bytes([n]) * 32, True) for n in range(10, 20)]
    experience.advisers = {A: Track(right=0, tried=4), B: Track(right=4, tried=4)}
    tainted, unknown, vouched = (
        standing(C, [*strangers, *known]) for known in ([vote(A, True)], [], [vote(B, True)])
    )
    assert experience.company(tainted) == (0, pytest.approx(20 * 0.5 / 15))
    assert experience.company(vouched) == (pytest.approx(8 * 0.5 / 15), 0)
    assert experience.score(tainted) + 0.1 < experience.score(unknown) < experience.score(vouched)


def test_blend_counts_buried_complaints_once_the_ledger_has_misled_it():
    experience, flood = Experience(ME), [vote(bytes([n]) * 32, True) for n in range(10, 42)]
    clean = standing(A, flood)
    buried = clean.model_copy(update={"rep": Rep(number=Tally(uploaded_bad=20 * rules.ONE_FILE))})
    assert experience.score(buried) == experience.score(clean)
    for provider in (B, C):
        experience.learn(Advice(provider=provider, public=1.0, votes=()), good=False, examined=True)
    assert experience.complaints(buried) == pytest.approx((0.4 - 0.2) * 20)
    assert experience.score(buried) < experience.score(clean) / 2


def test_blend_passes_over_a_provider_for_longer_after_each_bad_file():
    experience = Experience(ME)
    for expected in (30, 60):
        experience.learn(experience.advice(standing(A)), good=False, examined=False)
        assert experience.shunned_for(A) == expected
        for _ in range(expected):
            experience.learn(experience.advice(standing(B)), good=True, examined=False)
        assert experience.shunned_for(A) == 0


def test_a_provider_who_is_passed_over_scores_under_a_stranger_until_it_is_pardoned():
    experience = Experience(ME)
    experience.learn(experience.advice(standing(A)), good=False, examined=True)
    assert experience.score(standing(A)) < experience.score(standing(B))
    experience.pardon(A)
    assert experience.score(standing(A)) == experience.score(standing(B))


def test_why_explains_company_and_buried_complaints():
    experience = Experience(ME, ledger=Track(0, 20), advisers={A: Track(0, 4), B: Track(4, 4)})
    buried = Rep(number=Tally(uploaded_bad=10 * rules.ONE_FILE))
    provider = standing(C, [vote(A, True), vote(B, True)]).model_copy(update={"rep": buried})
    faith, complaints, praise, taint = wording.lessons(experience, provider)
    assert ("9%" in faith, "3.1" in complaints, "0.7 for" in praise, "1.7 against" in taint) == (True,) * 4
    assert wording.lessons(Experience(ME), provider) == []


def test_a_revised_verdict_teaches_what_it_would_have_at_first():
    revised, direct = Experience(ME), Experience(ME)
    advice = Advice(provider=A, public=0.75, votes=(vote(B, True), vote(C, False)))
    revised.learn(advice, good=False, examined=True)
    revised.unlearn(advice, good=False, examined=True)
    for experience in (revised, direct):
        experience.learn(advice, good=True, examined=True)
    assert revised == direct


@pytest.mark.parametrize(
    ("name", "best"), [("db", A), ("kazaa", A), ("ida", B), ("ida-weighted", B), ("mda", B), ("blend", B)]
)
def test_each_policy_takes_its_own_best(name, best):
    busy = standing(
        A,
        [vote(C, False)],
        uploaded_good=90,
        uploaded_bad=30,
        ida_good=45,
        ida_bad=15,
        mda_good=90,
        mda_bad=30,
    )
    clean = standing(B, [vote(C, True)], uploaded_good=10, ida_good=5, mda_good=10, downloaded_good=10)
    policy = POLICIES[name](Knowledge(Experience(ME)))
    assert policy.select([busy, clean], Random(0), None) == [best]
    lower = min(policy.score(busy), policy.score(clean))
    assert policy.select([busy, clean], Random(0), lower) == [best, A if best == B else B]
    assert policy.select([busy, clean], Random(0), 10_000) == []


@pytest.mark.parametrize("name", POLICIES)
def test_ties_are_broken_by_chance(name):
    policy, chance = POLICIES[name](Knowledge(Experience(ME))), Random(0)
    firsts = Counter(policy.select([standing(A), standing(B)], chance, None)[0] for _ in range(200))
    assert min(firsts[A], firsts[B]) > 60


def test_blends_shortlist_is_drawn_from_everyone():
    policy, chance = POLICIES["blend"](Knowledge(Experience(ME))), Random(0)
    drawn = [policy.shortlist(range(40), chance) for _ in range(30)]
    assert {len(each) for each in drawn} == {SHORTLIST}
    assert set().union(*drawn) == set(range(40))
