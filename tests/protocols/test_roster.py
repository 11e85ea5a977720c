from hypothesis import given
from hypothesis import strategies as st

from overlay.identity import Identity
from protocols.ledger.roster import derive
from tests.support import refused
from tests.world import World


def names(world):
    return {member.name for member in world.roster.members}


def test_only_an_admins_word_through_a_supernode_admits():
    world = World()
    publisher = world.admit("publisher")
    world.admit("by a publisher", by=publisher)
    world.admit("at a non-supernode", at=publisher)
    world.admit("by a stranger", by=Identity.generate())
    assert names(world) == {"founder", "publisher"}


def test_a_role_includes_those_below_it():
    world = World()
    searcher = world.admit("searcher", "searcher")
    world.roster.require(searcher.id, "newbie")
    for needs in ("publisher", "admin", "supernode", "a role from the future"):
        with refused("role"):
            world.roster.require(searcher.id, needs)
    with refused("not-member"):
        world.roster.require(bytes(32), "newbie")


def test_those_admitted_before_a_removal_stay_and_backdated_ones_do_not():
    world = World()
    rogue = world.admit("rogue", "admin", supernode=True)
    early = world.last
    world.admit("before", by=rogue, at=rogue)
    removal = world.decree("remove", rogue)
    world.admit("after", by=rogue, at=rogue, after=[removal])
    world.admit("backdated", by=rogue, at=rogue, after=[early])
    assert names(world) == {"founder", "before"}


def test_between_admins_who_remove_each_other_the_senior_wins():
    world = World()
    senior, junior = (
        world.admit("senior", "admin", supernode=True),
        world.admit("junior", "admin", supernode=True),
    )
    split = world.last
    world.decree("remove", senior, by=junior, at=junior, after=[split])
    world.admit("later", after=[split])
    world.decree("remove", junior, by=senior, at=senior)
    assert names(world) == {"founder", "senior", "later"}


def test_a_removed_admin_cannot_strike_back_through_a_puppet():
    world = World()
    senior, junior = world.admit("senior", "admin"), world.admit("junior", "admin", supernode=True)
    split = world.last
    puppet = world.admit("puppet", "admin", by=junior, at=junior, after=[split])
    world.decree("remove", senior, by=puppet, at=junior)
    for number in range(3):
        world.admit(f"filler {number}", after=None if number else [split])
    world.decree("remove", junior, by=senior)
    assert {"senior", "junior", "puppet"} & names(world) == {"senior"}


def test_the_last_admin_and_the_last_supernode_stay():
    world = World()
    world.decree("remove", world.founder)
    world.decree("dismiss", world.founder)
    assert world.roster.supernodes == [world.founder.id]
    assert world.roster.may(world.founder.id, "admin")


def test_one_nickname_taken_on_both_sides_of_a_partition_becomes_two():
    world = World()
    split = world.last
    world.admit("Zoë", after=[split])
    world.admit("zoe", after=[split])
    assert len(names(world)) == 3
    assert sum("-" in name for name in names(world)) == 1


@given(st.randoms(use_true_random=True))
def test_the_roster_does_not_depend_on_the_order_of_arrival(chance):
    world = World()
    people = [world.founder]
    for number in range(10):
        where = {"at": chance.choice(people), "by": chance.choice(people)}
        where["after"] = chance.sample(list(world.acts)[-3:], min(len(world.acts), chance.choice([1, 2])))
        if chance.random() < 0.6:
            people.append(world.admit(f"n{number}", "admin", supernode=True, **where))
        else:
            world.decree(chance.choice(["remove", "dismiss", "appoint"]), chance.choice(people), **where)
    shuffled = chance.sample(list(world.acts.items()), len(world.acts))
    assert derive(dict(shuffled)) == world.roster
    assert world.roster.supernodes
    assert any(member.role == "admin" for member in world.roster.members)
