from pathlib import Path

import pytest

import kith
from nodes.lab.engines.market.network import Network
from nodes.lab.engines.market.parameters import Group, Market
from protocols.rep import authentic_behaviour, credibility
from tests.support import noise

NAMES = ("alice", "bob", "polluter", "liar")
DOWNLOADS = [  # who, from whom
    ("bob", "alice"),
    ("alice", "polluter"),
    ("liar", "alice"),
    ("liar", "polluter"),
    ("alice", "bob"),
    ("bob", "polluter"),
    ("liar", "bob"),
    ("bob", "alice"),
]
JUNK_CHECK = ["sh", "-c", '! grep -q JUNK "$0"']


async def test_one_sequence_of_downloads_gives_real_processes_and_the_simulator_the_same_standing(cluster):
    groups = {name: Group(share=1, lie=float(name == "liar")) for name in NAMES}
    market = Market(peers=4, files=len(DOWNLOADS), groups=groups, files_each=(0, 0), size_mb=(0.001, 0.009))
    simulated = Network(market, "blend", seed=1)
    twin = {peer.kind: peer for peer in simulated.peers}
    # Recommendations and agents' answers are cached and delayed, so what they add depends on timing.
    net = await cluster(settings={"check": JUNK_CHECK, "share_opinions": False, "share_onward": False})
    real = {name: await net.add(name, misbehave=["lie"] * (name == "liar")) for name in NAMES}

    for file, (downloader, provider) in enumerate(DOWNLOADS):
        good = provider != "polluter"
        await real[provider].publish(
            {f"file-{file}": (b"fine" if good else b"JUNK") + noise(simulated.files.sizes[file] - 4, file)}
        )
        try:
            await real[downloader].get(f"file-{file}", provider=provider)
        except kith.Error:
            assert not good
        simulated.finish(twin[downloader], twin[provider], file, good)

    for viewer in ("alice", "bob"):
        for name in set(NAMES) - {viewer}:
            why = await real[viewer].why(name)
            (standing,) = simulated.ask_around(twin[viewer], [twin[name].id])
            size, policy = standing.rep.size, twin[viewer].policy
            assert (why.rep.uploaded_good, why.rep.uploaded_bad) == (size.uploaded_good, size.uploaded_bad)
            assert (why.rep.downloaded_good, why.rep.downloaded_bad) == (
                size.downloaded_good,
                size.downloaded_bad,
            )
            assert (why.rep.ab, why.rep.cb) == (authentic_behaviour(size), credibility(standing.rep))
            assert (why.score, why.avoided) == (
                pytest.approx(policy.score(standing)),
                policy.avoids(twin[name].id),
            )
    assert credibility(simulated.ledger.rep(twin["liar"].id)) == 0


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
