"""Kith at size, and at a tenth of it, so that growth shows. Memory and CPU are read from Linux's /proc."""

import asyncio
import gc
import json
import os
import secrets
import statistics
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from random import Random

from bench import fill, work
from bench.crowd import crowd
from bench.flood import flood
from kith import Client, Cluster
from nodes.base.home import Home
from nodes.cli.output import note, table
from nodes.daemon import run_loop
from overlay import logs
from overlay.identity import Identity
from overlay.links import Links
from protocols.blend import Advice, Experience
from protocols.catalogue import MAX_PAGE, Offer, Query, Search, UpdateOffers
from protocols.content import Content, chunk_hash
from protocols.flow import Views
from protocols.invite import Invite
from protocols.membership import Join
from protocols.selection import Flow, Knowledge
from protocols.standing import AskStandings, Standing
from protocols.votes import VOTES_PER_RATER

Figures = dict[str, float]

KITH = (sys.executable, "-P", "-m", "nodes.cli")
CATCH_UP_LIMIT_S = 7200


def _memory_mib(pid: int | None, field: str = "VmHWM") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def _processor_s(pid: int | None) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


async def _percent_of_a_core(pid: int | None, seconds: float) -> float:
    before_s = _processor_s(pid)
    await asyncio.sleep(seconds)
    return 100 * (_processor_s(pid) - before_s) / seconds


async def _seconds(doing: Awaitable[object]) -> float:
    began = time.perf_counter()
    await doing
    return time.perf_counter() - began


async def search(size: float) -> Figures:
    chance, peers = Random(0), max(2, round(500 * size))
    words = ["".join(chance.choices("etaoinshrdlucmfwypvbgk", k=chance.randint(4, 9))) for _ in range(50_000)]
    async with Cluster() as net, crowd(net, peers) as lights:
        for light in lights:
            for _ in range(2000 // MAX_PAGE):
                offers = tuple(
                    Offer(
                        path="{}/{}/{} {} {}.{}".format(kind, *chance.choices(words, k=4), extension),
                        content=Content(id=chance.randbytes(32), size=1000),
                    )
                    for kind, extension in chance.choices([("music", "flac"), ("papers", "pdf")], k=MAX_PAGE)
                )
                await light.call(UpdateOffers(session=light.session, add=offers))

        gc.freeze()  # or this process would pause to look through its 500 peers, and the clock run on

        def searching(*query: str) -> Awaitable[object]:
            return chance.choice(lights).call(Search(query=Query(words=query)))

        selective = await work.times_ms(
            lambda: searching(chance.choice(words), chance.choice(words)[:4]), 300
        )
        hard = [("e",), ("music",), ("music", ".pdf"), ("zz",), tuple("etaoinshrdlucmfw"), ("東京",)]
        slowest = [await work.median_ms(lambda query=query: searching(*query), 5) for query in hard]
        return {
            "peers": peers,
            "offers": 2000 * peers,
            "selective search, 99th percentile, ms": statistics.quantiles(selective, n=100)[98],
            "slowest kind of search, ms": max(slowest),
            "supernode, MiB": _memory_mib(net.founder.pid),
            "supernode at rest, % of a core": await _percent_of_a_core(net.founder.pid, 10),
        }


async def settlement(size: float) -> Figures:
    async with Cluster() as net, crowd(net, 4) as lights:
        rate = await work.per_second(
            lambda: lights[secrets.randbelow(2)].deal_with(lights[2 + secrets.randbelow(2)]), 20 * size
        )
    return {"tickets and durable settlements a second": rate}


async def endurance(size: float) -> Figures:
    """A supernode's memory, while it settles as much as 10,000 peers would in two days."""
    figures = {}
    async with Cluster() as net, crowd(net, 4) as lights:

        async def deal(times: int) -> None:
            for _ in range(times):
                await lights[secrets.randbelow(2)].deal_with(lights[2 + secrets.randbelow(2)])

        for fifth in range(1, 6):
            await asyncio.gather(*(deal(round(40_000 * size / 32)) for _ in range(32)))
            figures[f"MiB after {fifth} of 5 parts"] = _memory_mib(net.founder.pid, "VmRSS")
    return {"settlements": 200_000 * size, **figures}


async def _start_with_history(net: Cluster, entries: int) -> float:
    home = Home(net.founder.home)
    await net.founder.stop()
    fill.settlements(home, entries, [home.identity(), *(Identity.generate() for _ in range(99))])
    return await _seconds(net.founder.start())


async def _standing_reads_ms(*nets: Cluster) -> list[float]:
    """The founders are asked by turns, so that a busy spell falls on them alike."""
    async with AsyncExitStack() as stack:
        reads = []
        for net in nets:
            (light,) = await stack.enter_async_context(crowd(net, 1))
            question = AskStandings(subjects=(bytes.fromhex(net.founder.id),), votes=True)
            reads.append(partial(light.call, question))
        rounds = [[await work.median_ms(read, 5) for read in reads] for _ in range(100)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


async def ledger(size: float) -> Figures:
    entries = round(1_000_000 * size)
    async with Cluster() as net:
        founder, home = net.founder, Home(net.founder.home)
        start_s = await _start_with_history(net, entries)
        async with Cluster() as young:
            await _start_with_history(young, entries // 10)
            read_ms, young_read_ms = await _standing_reads_ms(net, young)
        expected = await founder.why(founder.id)
        second = await net.add("second", invite=await founder.invite(supernode=True))

        async def has_caught_up() -> bool:
            await asyncio.sleep(0.5)
            return expected.rep in [peer.rep for peer in await second.peers()]

        return {
            "entries": entries,
            "on disk, MiB": home.ledger_db.stat().st_size / 2**20,
            "standing read, ms": read_ms,
            "over that in a ledger a tenth as long": read_ms / young_read_ms,
            "start, after Python has loaded, s": start_s,
            "a new supernode catches up, s": await _seconds(net.until(has_caught_up, CATCH_UP_LIMIT_S)),
            "its memory, MiB": _memory_mib(second.pid),
        }


async def members(size: float) -> Figures:
    """Every node holds the whole roster, so what this supernode pays for a change of it, each pays."""
    count = round(10_000 * size)
    async with Cluster() as net:
        founder, invite = net.founder, Invite.parse(await net.founder.invite(uses=count))
        last = Invite.parse(await founder.invite(uses=9))
        await founder.stop()
        fill.admissions(Home(founder.home), count, invite)
        start_s = await _seconds(founder.start())

        async def join() -> None:
            identity = Identity.generate()
            async with Links(identity, Home(founder.home).membership().network) as links:
                await links.call(
                    last.supernodes[0], Join(admission=last.admission(identity, identity.id.hex()[:12]))
                )

        return {
            "members": count,
            "start, after Python has loaded, s": start_s,
            "one more is admitted, ms": await work.median_ms(join, 9),
            "supernode, MiB": _memory_mib(founder.pid),
        }


def _small_files(folder: Path, count: int) -> None:
    for number in range(count):
        (parent := folder / str(number // 500)).mkdir(exist_ok=True)
        (parent / f"file-{number}.txt").write_bytes(os.urandom(4000))


async def sharing(size: float) -> Figures:
    count = round(100_000 * size)
    async with Cluster(peers=1) as net:
        (peer,) = net.peers
        _small_files(peer.shared, count)
        share_s = await _seconds(peer.share(peer.shared))
        await peer.restart()
        rehashed = (await peer.share(peer.shared)).hashed_files
        (peer.shared / "changed.txt").write_text("new")
        written_s = await _seconds(net.until(lambda: net.founder.search("changed.txt"), 120))
        (peer.shared / "0" / "file-0.txt").write_bytes(edited := os.urandom(4100))
        edited_id = Content.of(len(edited), chunk_hash(edited)).id.hex()
        edited_s = await _seconds(net.until(lambda: net.founder.search(edited_id), 120))
        (draft := net.folder / "draft").write_text("newer")
        await asyncio.sleep(0.02)  # a rename in the same tick of the kernel's clock looks like the write
        draft.rename(peer.shared / "0" / "renamed.txt")
        renamed_s = await _seconds(net.until(lambda: net.founder.search("renamed.txt"), 120))
        return {
            "files": count,
            "searchable after, s": share_s,
            "hashed after a restart": rehashed,
            "one edited file searchable after, s": edited_s,
            "one new file, written in place, s": written_s,
            "one renamed into place, s": renamed_s,
            "peer, MiB": _memory_mib(peer.pid),
        }


async def folder(size: float) -> Figures:
    async with Cluster(peers=2) as net:
        author, taker = net.peers
        _small_files(author.shared, count := round(100_000 * size))
        await author.share(author.shared)
        before_s = _processor_s(taker.pid)
        return {
            "files": count,
            "fetched in, s": await _seconds(taker.get("shared/")),
            "the taker's processor, s": _processor_s(taker.pid) - before_s,
            "again, with nothing changed, s": await _seconds(taker.get("shared/")),
            "taker, MiB": _memory_mib(taker.pid),
            "provider, MiB": _memory_mib(author.pid),
        }


async def asking(size: float) -> Figures:
    """`why` asks the ledger, ten acquaintances and three agents, with nothing cached."""
    async with Cluster(agents=3, peers=7) as net:
        asker = net.peers[0]
        for node in (each for each in net.nodes if each is not asker):
            await node.publish({f"from-{node.name}": node.name.encode()})
            await asker.get(f"from-{node.name}")

        async def trusts_all() -> bool:
            return (await asker.status()).hirep.agents == 3

        await net.until(trusts_all, 120)
        await asyncio.sleep(10)  # for the reports to leave
        return {"asking everyone afresh, ms": await work.median_ms(lambda: asker.why("founder"), 40)}


async def deciding(size: float) -> Figures:
    """`flow` works the network out afresh, and chooses among 100 offers. No messages are sent."""
    chance, views = Random(0), Views()
    me, *others = everyone = [chance.randbytes(32) for _ in range(max(2, round(1000 * size)))]
    for rater in everyone:
        for provider in chance.sample(everyone, min(len(everyone), VOTES_PER_RATER)):
            views.graph.record(rater, provider, chance.random() < 0.9)
    policy = Flow(Knowledge(Experience(me), ledger=views))
    offers = [Standing.unknown(each) for each in others[:100]]
    for provider in chance.choices(others, k=VOTES_PER_RATER):
        advice = Advice(provider=provider, public=0.75, votes=())
        policy.knowledge.experience.learn(advice, chance.random() < 0.9, examined=True)

    async def decide() -> None:
        views.graph.record(me, chance.choice(others), True)
        policy.select(policy.shortlist(offers, chance), chance, None)

    return {"members": len(everyone), "one decision, ms": await work.median_ms(decide, 200)}


async def idle(size: float) -> Figures:
    """A daemon of its own, since a cluster's nodes share memory. It shares a folder, among four members."""
    async with Cluster(peers=2, agents=1) as net:
        home = ("--home", str(net.folder / "idle"))
        subprocess.run([*KITH, "join", *home, await net.founder.invite()], check=True, capture_output=True)
        running = [*KITH, "run", *home, "--listen", "127.0.0.1:0", "--share", str(net.founder.shared)]
        with subprocess.Popen(running, stderr=subprocess.DEVNULL) as process:
            try:
                async with Client(home[1]) as client:
                    await net.until(client.status)
                await asyncio.sleep(45)  # a young node looks around more
                busy = await _percent_of_a_core(process.pid, 30)
                status = [*KITH, "status", *home]
                status_ms = await work.median_ms(
                    lambda: asyncio.to_thread(subprocess.check_output, status), 9
                )
                return {
                    "MiB": _memory_mib(process.pid, "VmRSS"),
                    "% of a core": busy,
                    "kith status, ms": status_ms,
                }
            finally:
                process.terminate()


async def cluster(size: float) -> Figures:
    began, count = time.perf_counter(), max(2, round(100 * size))
    async with Cluster(peers=count - 1) as net:
        ready_s = time.perf_counter() - began
        await net.peers[0].publish({"a.txt": b"a"})
        await net.founder.get("a.txt")
        return {"processes": count, "ready after, s": ready_s}


MEASURES: dict[str, Callable[[float], Awaitable[Figures]]] = {
    each.__name__: each
    for each in (
        search,
        settlement,
        endurance,
        ledger,
        members,
        sharing,
        folder,
        asking,
        deciding,
        idle,
        cluster,
        flood,
    )
}
ONE_SIZE = ("endurance", "asking", "idle", "flood")


def run(only: list[str], size: float, as_json: bool) -> None:
    logs.configure("error")
    results: dict[str, list[Figures]] = {}
    for name in only or MEASURES:
        for each in [size] if name in ONE_SIZE else [size / 10, size]:
            note(f"{name}, at {each:g} of its full size")
            results.setdefault(name, []).append(run_loop(MEASURES[name](each)))
    if as_json:
        print(json.dumps(results, indent=2))
        return
    rows = (
        [
            name,
            figure,
            *[""] * (2 - len(sizes)),
            *(f"{each[figure]:,.{0 if each[figure] >= 100 else 1}f}".removesuffix(".0") for each in sizes),
        ]
        for name, sizes in results.items()
        for figure in sizes[0]
    )
    table(["", "", ">a tenth", ">full"], rows)
