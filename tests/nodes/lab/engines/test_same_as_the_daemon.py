from pathlib import Path

import pytest

import kith
from nodes.lab.engines.market.network import Network
from nodes.lab.engines.market.parameters import Group, Market
from protocols.contribution import priority, service_chance
from protocols.rep import authentic_behaviour, credibility
from tests.support import noise

NAMES = ("founder", "alice", "bob", "polluter", "liar", "novice")
DOWNLOADS = [  # who, from whom, which file
    ("bob", "alice", 0),
    ("alice", "polluter", 1),
    ("liar", "alice", 2),
    ("liar", "polluter", 3),
    ("alice", "bob", 4),
    ("bob", "polluter", 5),
    ("liar", "bob", 6),
    ("bob", "alice", 7),
    ("bob", "polluter", 5),  # a second complaint about one file
    ("novice", "alice", 0),
    ("novice", "bob", 4),
    ("novice", "polluter", 1),  # its third provider, and the polluter's third complainer
]
JUNK_CHECK = ["sh", "-c", '! grep -q JUNK "$0"']
ALLOWANCE = 100  # bytes


class Twins:
    """Real processes, and a simulated network of the same members."""

    def __init__(self, net, real):
        groups = {name: Group(share=1, lie=float(name == "liar")) for name in NAMES}
        groups["novice"] = Group(share=1, lie=0, joins_as="searcher")
        files = {"files": 8, "files_each": (0, 0), "size_mb": (0.001, 0.009)}
        market = Market(peers=6, groups=groups, as_shipped=True, admins=1, sources=["votes"], **files)
        self.net, self.real, self.simulated = net, real, Network(market, "flow", seed=1)
        self.twin = {peer.kind: peer for peer in self.simulated.peers}
        self._published = set()

    async def download(self, downloader, provider, file):
        good, size = provider != "polluter", self.simulated.files.sizes[file]
        if file not in self._published:
            self._published.add(file)
            content = (b"fine" if good else b"JUNK") + noise(size - 4, file)
            await self.real[provider].publish({f"file-{file}": content})
        try:
            await self.real[downloader].get(f"file-{file}", provider=provider)
        except kith.Error:
            assert not good
        self.simulated.finish(self.twin[downloader], self.twin[provider], file, good)
        self.simulated.roles.review()

    async def roles_agree(self):
        real = {member.name: member.role for member in await self.net.founder.members()}
        return real == {name: peer.role for name, peer in self.twin.items()}

    async def assert_same_standing(self, viewer, name):
        why, subject = await self.real[viewer].why(name), self.twin[name].id
        (standing,) = self.simulated.ask_around(self.twin[viewer], [subject])
        size, policy = standing.rep.size, self.twin[viewer].policy
        for total in ("uploaded_good", "uploaded_bad", "downloaded_good", "downloaded_bad", "downloaded"):
            assert getattr(why.rep, total) == getattr(size, total), (name, total)
        assert (why.rep.ab, why.rep.cb) == (authentic_behaviour(size), credibility(standing.rep))
        assert why.rep.service == service_chance("fair", size, ALLOWANCE)
        assert why.rep.priority == priority(standing.rep)
        assert (why.score, why.avoided) == (pytest.approx(policy.score(standing)), policy.avoids(subject))


async def test_real_processes_and_the_simulator_agree_on_standing_credit_and_roles(cluster):
    # Recommendations and agents' answers are cached and delayed, so what they add depends on timing.
    net = await cluster(settings={"check": JUNK_CHECK, "share_opinions": False, "share_onward": False})
    real = {"founder": net.founder}
    for name in NAMES[1:]:
        invite = await net.founder.invite("searcher" if name == "novice" else "publisher")
        real[name] = await net.add(name, misbehave=["lie"] * (name == "liar"), invite=invite)
    twins = Twins(net, real)
    twin, roles = twins.twin, twins.simulated.roles

    for download in DOWNLOADS:
        assert (twin["novice"].role, roles.proposed) == ("searcher", set())
        assert await twins.roles_agree()
        await twins.download(*download)
    assert (twin["novice"].role, roles.proposed, roles.demoted) == ("publisher", {twin["polluter"]}, set())
    (proposal,) = await net.until(net.founder.votes)
    assert (proposal.action, proposal.subject.name) == ("demote", "polluter")
    await net.until(twins.roles_agree)

    await twins.download("founder", "polluter", 1)
    assert roles.demoted == {twin["polluter"]}
    await net.until(twins.roles_agree)

    await net.founder.set("allowance", ALLOWANCE)
    for viewer in ("alice", "bob"):

        async def knows_the_allowance(node=real[viewer]):
            return (await node.network()).settings["allowance"] == ALLOWANCE

        await net.until(knows_the_allowance)
        for name in set(NAMES) - {viewer}:
            await twins.assert_same_standing(viewer, name)
    ledger = twins.simulated.ledger
    assert credibility(ledger.rep(twin["liar"].id)) == 0
    assert ledger.rep(twin["alice"].id).size.bad_beyond_good > 0


async def test_a_daemon_chooses_by_a_users_own_policy(cluster, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[4]))
    net = await cluster()
    node = await net.add("own", settings={"policy": "tests.nodes.lab.own_policy:Spotless"})
    await net.founder.publish({"a": b"12345"})
    await node.get("a")
    (found,) = await node.search("a", min_score=5)
    assert found.providers[0].score == 7
    assert "7.00, on the scale of your own policy" in (await node.why(net.founder.name)).summary[0]

    broken = await net.add("broken", settings={"policy": "tests.nodes.lab.own_policy:Broken"})
    with pytest.raises(kith.Error, match=r"Broken raised ZeroDivisionError.*own_policy\.py, line"):
        await broken.get("a")
