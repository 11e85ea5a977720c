"""A small attacked network, from start to finish. Every figure is counted in the run.

The files are gzip archives, and every peer's check command unpacks what it fetches. So corrupt bytes
fail their hashes, junk fails the check, and no peer is told who is who.
"""

import asyncio
import gzip
import statistics
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from random import Random

from kith import models
from kith.cluster import Cluster
from kith.node import Node

FILES = 80
ROUNDS = 6
REQUESTS_EACH = 3  # by each downloader in a round; all are made at the same moment
OWNERS = 3  # of each file, among the peers who send good ones
POLLUTED = 0.6  # of the files, by each polluter

_UNPACK = "import sys, zlib; zlib.decompress(open(sys.argv[1], 'rb').read(), 31)"
_CHECK = [sys.executable, "-I", "-S", "-c", _UNPACK]
_TRUTH = {"corrupt": "corrupts bytes", "junk": "offers junk", "lie": "lies"}


@dataclass
class Round:
    downloads: int
    bad: int  # those whose first provider sent a bad file


@dataclass
class Finding:
    name: str
    truth: str
    score: float  # the median of the other members' own scores for it
    ab: float
    cb: float
    conclusion: str


@dataclass
class Beliefs:
    """One member's, about those of the others of whom it knows anything."""

    sends_bad_files: dict[str, bool] = field(default_factory=dict)
    lies: dict[str, bool] = field(default_factory=dict)


@dataclass
class Run:
    policy: str
    processes: int
    rounds: list[Round] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


async def run(policy: str, seed: int, on_round: Callable[[Run], None]) -> Run:
    """One seed gives one workload, whatever the policy. The peers' own choices are not seeded."""
    chance = Random(seed)
    settings = {"policy": policy, "check": _CHECK, "share_onward": False, "log_level": "warning"}
    async with Cluster(peers=6, polluters=1, junkers=1, liars=2, lying_polluters=1, settings=settings) as net:
        lacking = await _hand_out(net, chance)
        result = Run(policy, len(net.nodes))
        for _ in range(ROUNDS):
            requests = [(node, lacking[node].pop()) for node in lacking for _ in range(REQUESTS_EACH)]
            bad = await asyncio.gather(*(_met_a_bad_file(node, name) for node, name in requests))
            result.rounds.append(Round(downloads=len(bad), bad=sum(bad)))
            on_round(result)
        result.findings = await _findings(net)
    return result


async def _hand_out(net: Cluster, chance: Random) -> dict[Node, list[str]]:
    """Hand out the files, and return the names that each downloader will ask for."""
    contents = [chance.randbytes(chance.randrange(20_000, 200_000)) for _ in range(FILES)]
    files = {f"recording-{n:02}.gz": gzip.compress(content, 1, mtime=0) for n, content in enumerate(contents)}
    good_senders = net.peers + net.liars
    held: dict[Node, list[str]] = {node: [] for node in good_senders}
    for name in files:
        for owner in chance.sample(good_senders, OWNERS):
            held[owner].append(name)
    for node in net.polluters + net.lying_polluters:
        held[node] = chance.sample(list(files), round(POLLUTED * FILES))
    await asyncio.gather(
        *(node.publish({name: files[name] for name in names}) for node, names in held.items())
    )
    for junker in net.junkers:
        await net.until(partial(_offers_all, net.founder, junker))
    downloaders = good_senders + net.lying_polluters
    lacking = {node: [name for name in files if name not in held[node]] for node in downloaders}
    return {node: chance.sample(names, ROUNDS * REQUESTS_EACH) for node, names in lacking.items()}


async def _offers_all(observer: Node, provider: Node) -> bool:
    return len(await observer.browse(provider.name)) == FILES


async def _met_a_bad_file(node: Node, name: str) -> bool:
    started = await node.get(name, wait=False)
    return bool((await node.finished(started.id)).blamed)


async def _findings(net: Cluster) -> list[Finding]:
    views = {node.id: await node.peers() for node in net.nodes}
    beliefs = [await _beliefs(node, net) for node in net.nodes]
    findings = []
    for peer in views[net.founder.id]:
        if peer.id != net.founder.id and peer.rep:
            others = [view for viewer, view in views.items() if viewer != peer.id]
            score = statistics.median(each.score for view in others for each in view if each.id == peer.id)
            truth = " and ".join(_TRUTH[each] for each in net[peer.name].misbehave) or "honest"
            conclusion = _conclusion(peer.id, beliefs)
            findings.append(Finding(peer.name, truth, score, peer.rep.ab, peer.rep.cb, conclusion))
    return sorted(findings, key=lambda finding: -finding.score)


async def _beliefs(node: Node, net: Cluster) -> Beliefs:
    """From `kith why` alone. A rater lies if most of its votes go against what this member believes."""
    beliefs, wrong = Beliefs(), defaultdict(list)
    for why in await asyncio.gather(*(node.why(other.id) for other in net.nodes if other is not node)):
        if why.votes or why.own_good or why.own_bad:
            is_bad = beliefs.sends_bad_files[why.id] = _sends_bad_files(why)
            for vote in why.votes:
                wrong[vote.id].append((vote.verdict == "bad") != is_bad)
    beliefs.lies = {rater: _mostly(votes) for rater, votes in wrong.items()}
    return beliefs


def _sends_bad_files(why: models.Why) -> bool:
    """By one's own downloads, or else by the raters, each weighed by one's trust in it."""
    if why.own_good or why.own_bad:
        return why.own_bad > why.own_good
    return sum(vote.weight if vote.verdict == "bad" else -vote.weight for vote in why.votes) > 0


def _conclusion(member: str, beliefs: list[Beliefs]) -> str:
    on_files = [each.sends_bad_files[member] for each in beliefs if member in each.sends_bad_files]
    on_verdicts = [each.lies[member] for each in beliefs if member in each.lies]
    faults = ["bad files"] * _mostly(on_files) + ["false verdicts"] * _mostly(on_verdicts)
    return " and ".join(faults) or ("no fault" if on_files else "nobody tried it")


def _mostly(answers: list[bool]) -> bool:
    return 2 * sum(answers) > len(answers)
