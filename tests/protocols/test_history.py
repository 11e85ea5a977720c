from random import Random

import pytest

from protocols.ledger import history as module
from protocols.ledger.acts import derive, in_order, leading_to
from protocols.ledger.entries import NO_GRANT, RoleChange, Takeover
from protocols.ledger.history import History
from tests.world import World

DECREES = ["remove", "dismiss", "appoint", "elect", "elect", "depose", "clear", "leave"]


def add_an_act(world, people, heads, chance):
    """Mostly one that follows all others, and by a senior, so that it takes effect."""
    after = heads if chance.random() < 0.8 else [chance.choice(list(world.acts)[-4:])]
    at, by = chance.choices(people[:3], k=2)
    subject, kind = chance.choice(people), chance.random()
    if kind < 0.4:
        role, name = chance.choice(["admin", "admin", "publisher", "searcher"]), f"n{chance.randrange(8)}"
        people.append(world.admit(name, role, supernode=chance.random() < 0.7, by=by, at=at, after=after))
    elif kind < 0.5:
        role, replaces = chance.choice(["searcher", "publisher", "banned"]), world.role_act(subject)
        change = RoleChange(subject=subject.id, role=role, replaces=replaces or bytes(32), reason="")
        world.act("role", change, at=at, after=after)
    elif kind < 0.57:
        grant, world.grants[subject.id] = world.grants[subject.id], NO_GRANT
        takeover = world.act("takeover", Takeover(), at=subject, after=after)
        world.grants[subject.id] = takeover if takeover in world.roster.applied else grant
    else:
        world.decree(chance.choice(DECREES), subject, by=by, at=at, after=after)


@pytest.mark.parametrize("seed", range(25))
def test_acts_added_one_by_one_make_what_all_make_at_once(seed):
    world, chance = World(), Random(seed)
    people, history = [world.founder], History(world.acts.values())
    for _ in range(25):
        add_an_act(world, people, sorted(history.heads), chance)
        if chance.random() < 0.1:
            continue  # so that the next come in a batch
        history.extend([act for act in world.acts.values() if act.digest not in history.acts])
        roster = history.roster
        assert roster == derive(world.acts)
        assert roster.admins == [each.id for each in roster.members if each.role == "admin"]
        assert roster.member_count == len(roster.members)

        have = chance.choices(list(world.acts), k=chance.randrange(3))
        up_to = chance.choice([None, chance.choice(list(world.acts))])
        lacking = leading_to([up_to] if up_to else world.acts, world.acts) - leading_to(have, world.acts)
        in_turn = [act.digest for act in in_order(world.acts) if act.digest in lacking]
        assert history.beyond(have, up_to) == in_turn


def test_an_admission_derives_nothing_even_after_a_removal(monkeypatch):
    world = World()
    world.decree("remove", world.admit("removed"))
    history = History(world.acts.values())
    monkeypatch.delattr(module, "derive")
    newcomer = world.admit("newcomer")
    history.extend([world.acts[world.last]])
    assert history.roster.may(newcomer.id, "publisher")
