import pytest
from hypothesis import given
from hypothesis import strategies as st

from overlay.identity import Identity
from protocols.ledger.acts import derive
from protocols.ledger.entries import NO_GRANT, RoleChange, Ruling, Takeover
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


def role(world, who):
    return world.roster.everyone[who.id].role


def test_those_admitted_before_a_removal_stay_and_backdated_ones_do_not():
    world = World()
    other, rogue = world.admin("other"), world.admin("rogue", supernode=True)
    early = world.last
    world.admit("before", by=rogue, at=rogue)
    world.decree("remove", rogue)
    assert "rogue" in names(world)
    removal = world.decree("remove", rogue, by=other)
    world.admit("after", by=rogue, at=rogue, after=[removal])
    world.admit("backdated", by=rogue, at=rogue, after=[early])
    assert names(world) == {"founder", "other", "before"}


def test_between_admins_who_remove_each_other_the_senior_wins():
    world = World()
    senior, junior = world.admin("senior", supernode=True), world.admin("junior", supernode=True)
    split = world.last
    world.decree("remove", senior, by=junior, at=junior, after=[split])
    world.decree("remove", senior, at=junior)
    world.admit("later", after=[split])
    world.admit("later still")
    world.decree("remove", junior, by=senior, at=senior)
    world.decree("remove", junior, at=senior)
    assert names(world) == {"founder", "senior", "later", "later still"}


def test_a_new_admin_takes_a_majority_and_a_proposal_can_fail():
    world = World()
    second, third = world.admin("second"), world.admin("third")
    fourth = world.admit("fourth", "admin")
    tally = world.roster.tally(("elect", fourth.id))
    assert role(world, fourth) == "publisher"
    assert (tally.ayes, tally.noes, tally.needed) == ([world.founder.id], [], 2)
    world.decree("elect", fourth)  # the same admin again
    world.decree("elect", fourth, by=second, approve=False)
    assert role(world, fourth) == "publisher" and world.roster.proposals
    world.decree("elect", fourth, by=third, approve=False)
    assert role(world, fourth) == "publisher" and not world.roster.proposals
    for admin in (second, third):
        world.decree("depose", world.founder, by=admin)
    assert world.roster.admins == [second.id, third.id]


def test_an_admin_that_one_invite_made_can_be_deposed():
    world = World()
    second = world.admit("second", "admin")
    assert role(world, second) == "admin"
    for admin in (world.founder, second):
        world.decree("depose", second, by=admin)
    assert role(world, second) == "publisher"


@pytest.mark.parametrize("delayed", ["election", "demotion"])
def test_of_rival_role_changes_the_most_restrictive_applies(delayed):
    world = World()
    member = world.admit("member")
    split = was = world.last
    world.admit("filler", after=[split])
    sides = {"election": [split], "demotion": [split], delayed: [world.last]}
    world.decree("elect", member, replaces=was, after=sides["election"])
    world.act(
        "role",
        RoleChange(subject=member.id, role="searcher", replaces=was, reason="votes"),
        after=sides["demotion"],
    )
    assert role(world, member) == "searcher"


def test_two_supernodes_that_agree_demote_one_step_and_none_may_skip_a_step_or_unseat_the_last_admin():
    world = World()
    second, member = world.admit("second", supernode=True), world.admit("member")
    was = world.last
    for at in (world.founder, second):
        world.act(
            "role",
            RoleChange(subject=member.id, role="searcher", replaces=was, reason=""),
            at=at,
            after=[was],
        )
    for subject, to in ((member, "admin"), (second, "banned"), (world.founder, "publisher")):
        world.act(
            "role", RoleChange(subject=subject.id, role=to, replaces=world.role_act(subject), reason="")
        )
    assert {each.name: each.role for each in world.roster.members} == {
        "founder": "admin",
        "second": "publisher",
        "member": "searcher",
    }
    assert len(world.roster.everyone[member.id].steps) == 2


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


def test_a_supernode_rules_only_on_what_an_admin_has_voted_for():
    world = World()
    world.admin("second")
    member = world.admit("member")
    ruling = Ruling(action="remove", subject=member.id, reason="in the absence of second")
    world.act("ruling", ruling)
    world.decree("remove", member)
    assert ("member" in names(world), world.roster.level) == (True, 1)
    world.act("ruling", ruling)
    assert ("member" in names(world), world.roster.level) == (False, 2)


def test_only_an_admin_takes_over_and_a_deposed_one_cannot_date_that_back():
    world = World()
    heir, deposed, member = world.admin("heir"), world.admin("deposed"), world.admit("member")
    before = world.last
    for admin in (world.founder, heir):
        world.decree("depose", deposed, by=admin)
    after = world.last

    def take_over(node, follows):
        world.grants[node.id] = NO_GRANT
        world.grants[node.id] = world.act("takeover", Takeover(), at=node, after=[follows])

    take_over(member, after)
    take_over(deposed, before)
    world.admit("crony", by=deposed, at=deposed)
    assert (world.roster.supernodes, world.roster.level) == ([world.founder.id], 1)
    take_over(heir, after)
    world.admit("newcomer", by=heir, at=heir)
    assert world.roster.supernodes == [world.founder.id, heir.id]
    assert names(world) == {"founder", "heir", "deposed", "member", "newcomer"}


@given(st.randoms(use_true_random=True))
def test_the_roster_does_not_depend_on_the_order_of_arrival(chance):
    world = World()
    people = [world.founder]
    for number in range(14):
        where = {"at": chance.choice(people), "by": chance.choice(people)}
        where["after"] = chance.sample(list(world.acts)[-3:], min(len(world.acts), chance.choice([1, 2])))
        if chance.random() < 0.3:
            people.append(world.admit(f"n{number}", "admin", supernode=True, **where))
        else:
            world.decree(
                chance.choice(["remove", "dismiss", "appoint", "elect", "elect", "depose"]),
                chance.choice(people),
                **where,
            )
    shuffled = chance.sample(list(world.acts.items()), len(world.acts))
    assert derive(dict(shuffled)) == world.roster
    assert world.roster.supernodes
    assert any(member.role == "admin" for member in world.roster.members)
