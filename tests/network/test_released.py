"""Released daemons and today's in one network, with each as the supernode in turn."""

from pathlib import Path

import pytest

from tests.support import MIB, cli, noise, rep_of, sees, tree

either_supernode = pytest.mark.parametrize(
    "founder", [["founder"], []], ids=["released-supernode", "current-supernode"]
)


def runs_from(node, folder):
    return str(folder) in Path(f"/proc/{node.pid}/cmdline").read_text()


async def totals(asker, subject):
    rep = await rep_of(asker, subject)
    return rep.uploaded_good, rep.uploaded_bad, rep.downloaded_good, rep.downloaded_bad


@either_supernode
async def test_files_and_credit_pass_both_ways_and_outlast_an_upgrade(mixed_cluster, released, founder):
    net = await mixed_cluster(released=founder)
    old, new = await net.add("old", released=True), await net.add("new")
    assert [runs_from(node, released.folder) for node in net.nodes] == [bool(founder), True, False]

    given, spoilt = {}, {}
    for size, giver, taker in ((2 * MIB + 1, old, new), (3 * MIB + 2, new, old)):
        folder = {"big": noise(size, giver.name), "inner/small": giver.name.encode()}
        bad = noise(size // 1000, size)
        files = {f"from-{giver.name}/{path}": data for path, data in folder.items()}
        await giver.publish({**files, f"spoilt-{giver.name}": bad})
        await net.until(lambda a=taker, b=f"spoilt-{giver.name}": sees(a, b, b))
        await taker.get(f"shared/from-{giver.name}/")
        assert tree(taker.downloads / f"from-{giver.name}") == folder
        await taker.rate((await taker.get(f"spoilt-{giver.name}")).files[0].id, "bad")
        given[giver], spoilt[giver] = sum(map(len, folder.values())), len(bad)

    async def all_see_the_credit():
        for asker in net.nodes:
            for one, other in ((old, new), (new, old)):
                if await totals(asker, one) != (given[one], spoilt[one], given[other], spoilt[other]):
                    return False
        return True

    await net.until(all_see_the_credit)
    why = (await cli(old.home, "why", "new", "--json", command=released.command)).json
    assert why["rep"]["uploaded_good"] == given[new]

    for node in [old, *(net[name] for name in founder)]:
        await net.upgrade(node)
        assert not runs_from(node, released.folder)
    await net.until(all_see_the_credit)


@either_supernode
async def test_onions_pass_between_voters_relays_and_agents_of_both_versions(mixed_cluster, founder):
    """Only two nodes relay, one of each version, and an onion takes two relays."""
    settings = {"report_delay": 0, "policy": "hirep", "ask_deadline": 3, "relay": False}
    net = await mixed_cluster(released=founder, settings=settings)

    async def one_of_each(job, **settings):
        return [
            await net.add(f"{version}-{job}", released=version == "old", settings=settings)
            for version in ("old", "new")
        ]

    relays = await one_of_each("relay", relay=True)
    await one_of_each("agent", agent=True)
    voters = await one_of_each("voter")

    async def all_hear(subject, values):
        for voter in voters:
            if [answer.value for answer in (await voter.why(subject.id)).hirep.heard] != values:
                return False
        return True

    await net.until(lambda: all_hear(net.founder, [None, None]), timeout=60)
    for voter, subject in zip(voters, relays, strict=True):  # so each subject has one voter's report alone
        await subject.publish({subject.name: subject.name.encode()})
        await voter.get(subject.name)
    for subject in relays:
        await net.until(lambda subject=subject: all_hear(subject, [1, 1]), timeout=60)
    assert all([(await relay.status()).hirep.relayed for relay in relays])


async def test_a_released_member_has_a_tree_and_its_daemon_is_told_from_a_current_one(mixed_cluster):
    net = await mixed_cluster(peers=1, released=["peer-1"])
    await net["peer-1"].publish({"in/a.txt": b"a"})
    assert [(each.name, each.files) for each in (await net.founder.tree("peer-1", "shared")).folders] == [
        ("in", 1)
    ]
    assert (await cli(net["peer-1"].home, "transfers")).code == 0
    assert "an older Kith" in (await cli(net["peer-1"].home, "browse", "founder")).complaint
