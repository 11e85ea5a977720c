import sqlite3
from contextlib import closing
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.supernode.entry_tables import GrantTable
from nodes.supernode.ledger import Ledger
from nodes.supernode.tickets import write_settlement
from overlay.identity import Identity
from overlay.signed import Signed
from protocols.contribution import earned
from protocols.ledger.checking import check
from protocols.ledger.entries import Entry, Replacement
from protocols.ledger.settlements import MAX_RAISES, SETTLEMENT, Settlement
from protocols.membership import Admission, Application, Invitation, Proof
from protocols.rep import Rep, authentic_behaviour, credibility
from protocols.tickets import MAX_VERDICTS
from tests.network.test_compatibility import HOMES, unpack
from tests.support import refused
from tests.world import World, claim


class Books(World):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.second = self.admit("second", supernode=True)
        self.people = [self.admit(name) for name in "abc"]
        self.opened = 0

    def ledger(self, grants=None):
        self.opened += 1
        ledger = Ledger(self.folder / f"{self.opened}.db", self.network)
        ledger.follow(self.roster.grants if grants is None else grants)
        return ledger

    def settle(self, ledger, claimed, at=None, **options):
        at = at or self.founder
        return write_settlement(ledger, at, self.grants[at.id], claimed, **options)

    def heir_of(self, old):
        heir, secret = Identity.generate(), Identity.generate()
        terms = {"role": "publisher", "supernode": False, "uses": 1, "expires": 0, "secret_key": secret.key}
        invitation = Invitation(network=self.network, replaces=old.id, **terms).signed_by(self.founder)
        application = Application(invitation=invitation.digest, name="heir").signed_by(heir)
        proof = Proof(application=application.digest).signed_by(secret)
        admission = Admission(invitation=invitation, application=application, proof=proof)
        self.act("replacement", Replacement(admission=admission))
        assert self.roster.successor(old.id) == heir.id
        return heir

    def standing(self, ledger):
        return [
            (ledger.reps.get(each.id), ledger.votes.latest(each.id), ledger.deals.evidence(each.id))
            for each in self.people
        ]


def entries(ledger):
    rows = ledger.db.rows("SELECT signed, ticket FROM entries")
    return [(signed := Signed.unpack(packed), signed.peek(Entry), ticket) for packed, ticket in rows]


def recount(ledger):
    while ledger.recount_some():
        pass


def totals(ledger):
    reps = {account: ledger.reps.get(account) for account in ledger.db.column("SELECT account FROM reps")}
    votes = {tuple(row) for row in ledger.db.rows("SELECT * FROM votes")}
    return {account: rep for account, rep in reps.items() if rep != Rep()}, votes


@pytest.fixture
def books(tmp_path):
    return Books(tmp_path)


def test_a_revision_replaces_the_verdict_and_is_judged_without_it(books):
    ledger, (rater, provider, _) = books.ledger(), books.people
    agreement = books.agreement(rater, provider)
    books.settle(ledger, claim(agreement, rater, "good", 100))
    books.settle(ledger, claim(agreement, rater, "bad", 100, revision=2, grounds="owner"))
    books.settle(ledger, claim(agreement, rater, "good", 100))  # the first one again, late
    size = ledger.reps.get(provider.id).size
    assert (size.uploaded_good, size.uploaded_bad, authentic_behaviour(size)) == (0, 100, -1)
    assert (ledger.reps.get(rater.id).verdicts, credibility(ledger.reps.get(rater.id))) == (1, 1)
    assert [vote.good for vote in ledger.votes.latest(provider.id)] == [False]


def test_the_highest_signed_total_is_what_counts(books):
    ledger, (rater, provider, _) = books.ledger(), books.people
    agreement = books.agreement(rater, provider)
    books.settle(ledger, claim(agreement, rater, None, 80))
    assert (ledger.reps.get(rater.id).size.downloaded, ledger.reps.get(rater.id).unrated) == (80, 1)
    books.settle(ledger, claim(agreement, rater, "good", 1))
    assert (ledger.reps.get(provider.id).size.uploaded_good, ledger.reps.get(rater.id).unrated) == (80, 0)


def test_a_claim_needs_every_party_to_have_signed(books):
    rater, provider, outsider = books.people
    agreement = books.agreement(rater, provider)
    borrowed = agreement.model_copy(
        update={"countersignature": books.agreement(rater, provider).countersignature}
    )
    for claimed in (
        claim(agreement, outsider, "bad", 1),
        claim(borrowed, rater, "bad", 1),
        claim(books.agreement(rater, rater), rater, "good", 1),
    ):
        with refused("no-ticket"):
            claimed.open()
    with refused("malformed"):
        claim(agreement, rater, "good", 101).open()


def test_a_dismissed_supernodes_entries_count_only_up_to_the_one_accepted(books):
    rater, provider, _ = books.people
    honest, forked = books.ledger(), books.ledger()
    books.settle(honest, claim(books.agreement(rater, provider), rater, "good", 1), at=books.second)
    books.decree(
        "dismiss", books.second, accepted=[tip.digest for tip in honest.entries.tips(books.second.id)]
    )
    books.settle(honest, claim(books.agreement(rater, provider), rater, "good", 20), at=books.second)
    books.settle(
        forked, claim(books.agreement(rater, provider), rater, "good", 40), at=books.second
    )  # backdated
    honest.add(*entries(forked)[0])
    assert honest.reps.get(provider.id).size.uploaded_good == 61
    honest.follow(books.roster.grants)
    assert honest.reps.get(provider.id).size.uploaded_good == 1


@settings(max_examples=20)
@given(chance=st.randoms(use_true_random=True))
def test_the_same_entries_in_any_order_and_with_repeats_give_the_same_standing(tmp_path_factory, chance):
    books = Books(tmp_path_factory.mktemp("books"))
    sides = {books.founder: books.ledger(), books.second: books.ledger()}
    pairs = [chance.sample(books.people, 2) for _ in range(5)]
    agreements = [(rater, books.agreement(rater, provider)) for rater, provider in pairs]
    books.settle(sides[books.founder], claim(books.agreement(*pairs[0]), pairs[0][0], "good", 5))
    for _ in range(20):
        (rater, agreement), at = chance.choice(agreements), chance.choice(list(sides))
        outcome, grounds = chance.choice(["good", "bad", "neutral", None]), chance.choice(["hashes", "owner"])
        books.settle(
            sides[at],
            claim(agreement, rater, outcome, chance.randint(1, 100), chance.randint(1, 3), grounds),
            at,
        )
    before = books.roster.grants
    if (theirs := entries(sides[books.second])) and chance.random() < 0.5:
        books.decree("dismiss", books.second, accepted=[chance.choice(theirs)[0].digest])
    everything = entries(sides[books.founder]) + theirs
    standings = []
    for _ in range(3):
        ledger = books.ledger(chance.choice([before, {}]))
        events = chance.sample([*everything, *everything, None], 2 * len(everything) + 1)
        for event in events:
            ledger.add(*event) if event else ledger.follow(books.roster.grants)
        standings.append((books.standing(ledger), ledger.entries.tips()))
    assert standings[0] == standings[1] == standings[2]
    assert ledger.reps.get(pairs[0][1].id) != Rep()


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 50))]
)
def test_repeated_complaints_bans_and_replaced_keys_give_the_same_totals_in_any_order(books, seed):
    chance = Random(seed)
    sides = {books.founder: books.ledger(), books.second: books.ledger()}
    keys, rosters = [[each] for each in books.people], [books.roster]
    for _ in range(2):
        machines = chance.choice(keys)
        machines.append(books.heir_of(machines[-1]))
        rosters.append(books.roster)
    books.decree("remove", (banned := chance.choice(keys))[-1])
    assert books.roster.everyone[banned[-1].id].is_banned
    rosters.append(books.roster)
    agreements = []
    for _ in range(14):
        rater, provider = map(chance.choice, chance.sample(keys, 2))
        agreements.append((rater, books.agreement(rater, provider, content=chance.choice([b"a", b"b"]) * 32)))
    for _ in range(25):
        (rater, agreement), at = chance.choice(agreements), chance.choice(list(sides))
        outcome = chance.choice(["good", "bad", "bad", "neutral", None])
        total, grounds = chance.choice([0, 1, 30, 100]), chance.choice(["hashes", "owner"])
        books.settle(sides[at], claim(agreement, rater, outcome, total, chance.randint(1, 3), grounds), at)
    everything = [entry for side in sides.values() for entry in entries(side)]

    informed = books.ledger()  # it knows every departure before any entry
    informed.follow_members(rosters[-1])
    for entry in everything:
        informed.add(*entry)
    for _ in range(2):
        ledger, news = books.ledger(), iter(rosters)
        events = [*everything, *["roster"] * len(rosters), *["recount"] * 2]
        for event in chance.sample(events, len(events)):
            if event == "roster":
                ledger.follow_members(next(news))
            elif event == "recount":
                ledger.recount_some()
            else:
                ledger.add(*event)
        recount(ledger)
        assert totals(ledger) == totals(informed)
    assert informed.reps.get(banned[-1].id).verdicts == 0
    for machines in keys:
        heir = machines[-1].id
        assert all(informed.reps.get(old.id) == Rep() for old in machines[:-1])
        credit = sum(max(0, informed.deals.balance(heir, rater[-1].id)) for rater in keys)
        assert earned(informed.reps.get(heir).size) == credit


def test_one_complaint_counts_for_each_content_and_takes_back_only_what_its_rater_gave(books):
    ledger, (rater, provider, friend) = books.ledger(), books.people
    books.settle(ledger, claim(books.agreement(friend, provider), friend, "good", 70))
    books.settle(ledger, claim(books.agreement(rater, provider), rater, "good", 20))
    for content in (b"a", b"a", b"a", b"b"):
        books.settle(ledger, claim(books.agreement(rater, provider, content=content * 32), rater, "bad", 1))
    size = ledger.reps.get(provider.id).size
    assert (size.uploaded_bad, earned(size)) == (200, 70)
    assert ledger.reps.get(rater.id).size.downloaded == 24


def test_a_ticket_has_few_entries_and_its_downloader_cannot_use_up_the_providers(books):
    ledger, (rater, provider, _) = books.ledger(), books.people
    agreement = books.agreement(rater, provider)
    for total in range(1, 10):
        books.settle(ledger, claim(agreement, rater, None, total))
    for revision in range(1, 30):
        books.settle(ledger, claim(agreement, rater, "good", 1, revision))
    assert len(entries(ledger)) == MAX_RAISES + MAX_VERDICTS
    books.settle(ledger, claim(agreement, rater, None, 100), by_provider=True)
    assert ledger.reps.get(provider.id).size.uploaded_good == 100


@pytest.mark.parametrize("archive", HOMES, ids=lambda path: path.name)
def test_a_released_ledger_migrates_to_the_totals_of_a_recount(archive, tmp_path):
    unpack(archive, tmp_path)
    path = tmp_path / "founder" / "ledger.db"
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT 1 FROM deals WHERE outcome = 'bad'").fetchone()
    migrated, fresh = Ledger(path, b""), Ledger(tmp_path / "fresh.db", b"")
    recount(migrated)
    fresh.follow(GrantTable(migrated.db).all())
    for entry in entries(migrated):
        fresh.add(*entry)
    assert totals(migrated) == totals(fresh)


def test_pages_of_entries_count_as_the_entries_did_one_by_one_and_a_failed_page_not_at_all(books):
    chance, source = Random(0), books.ledger()
    pairs = [chance.sample(books.people, 2) for _ in range(8)]
    agreements = [(rater, books.agreement(rater, provider)) for rater, provider in pairs]
    for revision in range(1, 41):
        rater, agreement = chance.choice(agreements)
        outcome = chance.choice(["good", "bad", "neutral", None])
        books.settle(source, claim(agreement, rater, outcome, chance.randint(1, 100), revision, "owner"))
    checked, copy = [check(signed, books.network) for signed, *_ in entries(source)], books.ledger()

    with pytest.raises(KeyError), copy.db.transaction():
        copy.add_all(checked)
        assert books.standing(copy) == books.standing(source)
        raise KeyError
    assert [copy.reps.get(each.id) for each in books.people] == [Rep()] * 3
    for start in range(0, len(checked), 10):
        copy.add_all(checked[start : start + 12])
    assert (books.standing(copy), totals(copy)) == (books.standing(source), totals(source))


def test_an_entry_settles_nothing_unless_all_four_signatures_hold(books):
    def spoilt(model, *path):
        value = spoilt(getattr(model, path[0]), *path[1:]) if path else bytes(64)
        return model.model_copy(update={path[0] if path else "signature": value})

    def entry_for(claimed):
        grant, settlement = books.grants[books.founder.id], Settlement(claim=claimed)
        return ledger.next_entry(books.founder.id, grant, SETTLEMENT, settlement).signed_by(books.founder)

    ledger, (rater, provider, _) = books.ledger(), books.people
    sound = claim(books.agreement(rater, provider), rater, "good", 100)
    assert check(entry_for(sound), books.network).ticket_id == sound.agreement.id
    assert check(spoilt(entry_for(sound)), books.network) is None
    for path in (["verdict"], ["agreement", "ticket"], ["agreement", "countersignature"]):
        assert check(entry_for(spoilt(sound, *path)), books.network).ticket_id is None
