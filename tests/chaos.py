"""Honest nodes under steady downloads and seeded faults, and the check of what must hold afterwards.

They fetch single files, and keep updating their copies of a folder that its author keeps editing. All their
small requests go on open links, as between any two nodes of this release.
"""

import asyncio
import resource
import sqlite3
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from random import Random

import kith
from kith import calls
from tests.support import MIB, content_of, noise, tree

FILES = {f"file-{number:02}": noise(3 * MIB if number < 3 else 2000 + number, number) for number in range(24)}
ALBUM = [f"{folder}{number}.bin" for folder in ("", "a/", "a/b/") for number in range(4)]
EDIT_GAP_S = 2
FAULTS = ("kill", "pause", "partition", "weather", "full_disk", "clock", "move")


def rows(node, query, database="node.db"):
    with closing(sqlite3.connect(f"file:{node.home / database}?mode=ro", uri=True)) as db:
        return db.execute(query).fetchall()


class Chaos:
    def __init__(self, net, seed, gap_s=0.1):
        self.net, self.chance, self.gap_s = net, Random(seed), gap_s
        self.acknowledged = {}  # by ticket: the verdict that its downloader was told of
        self.arrived, self.wrong_files = 0, []
        self.faults, self.changes = Counter(), Counter()
        self.author = net.nodes[-1]
        self.album, self._versions = self.author.shared.parent / "album", set()
        self._afflicted, self._done = set(), False

    async def run(self, trouble):
        await self.net.founder.set("service", "nosd")
        for node in self.net.nodes:
            await node.publish(dict(self.chance.sample(sorted(FILES.items()), 10)))
        self.shared = {node: tree(node.shared) for node in self.net.nodes}
        for path in ALBUM:
            self._write(path, self.chance)
        await self.author.share(self.album)
        async with asyncio.TaskGroup() as group:
            group.create_task(self._edit(Random(self.chance.random())))
            for node in self._copiers():
                group.create_task(self._keep_updating(node))
            for node in self.net.peers:
                group.create_task(self._download(node, Random(self.chance.random())))
            await trouble()
            self._done = True

    async def _download(self, node, chance):
        while not self._done:
            await asyncio.sleep(self.gap_s)
            with suppress(kith.Error):
                for file in (await node.get(chance.choice(list(FILES)))).files:
                    self.arrived += 1
                    if content_of(Path(file.path).read_bytes()).id.hex() != file.id:
                        self.wrong_files.append(file)
                    self.acknowledged |= dict.fromkeys(file.tickets, file.verdict)
                    if chance.random() < 0.2:
                        await node.rate(file.tickets[0] if file.tickets else file.id, "good")
                    Path(file.path).unlink()

    def _write(self, path, chance):
        data = chance.randbytes(2 * MIB if path == ALBUM[0] else 3000)
        self._versions.add((path, content_of(data).id))
        (self.album / path).parent.mkdir(parents=True, exist_ok=True)
        (draft := self.album.with_name("draft")).write_bytes(data)
        draft.replace(self.album / path)

    async def _edit(self, chance):
        while not self._done:
            await asyncio.sleep(EDIT_GAP_S)
            if (self.album / (path := chance.choice(ALBUM))).exists() and chance.random() < 0.3:
                (self.album / path).unlink()
            else:
                self._write(path, chance)

    def _copiers(self):
        return [node for node in self.net.peers if node is not self.author]

    async def _keep_updating(self, node):
        while not self._done:
            await asyncio.sleep(EDIT_GAP_S)
            with suppress(kith.Error):
                await self._update(node)

    async def _update(self, node):
        """The copy as it then is."""
        transfer = await node.get("album/", provider=self.author.name)
        self.changes.update(transfer.changes.model_dump())
        copy = tree(node.downloads / "album")
        self.wrong_files += [path for path in copy if (path, content_of(copy[path]).id) not in self._versions]
        return copy

    async def afflict(self, count, at_once=2):
        """The seed fixes which faults come in what order, though not how they fall among the downloads."""
        plan = [
            (self.chance.choice(FAULTS), self.chance.choice(self.net.nodes), self.chance.expovariate(1 / 1.5))
            for _ in range(count)
        ]

        async def worker():
            while plan:
                fault, node, seconds = plan.pop()
                await self.net.until(lambda node=node: node not in self._afflicted, 120)
                self._afflicted.add(node)
                await getattr(self, f"_{fault}")(node, min(seconds, 10))
                self._afflicted.remove(node)
                self.faults[fault] += 1

        await asyncio.gather(*(worker() for _ in range(at_once)))

    async def _kill(self, node, seconds):
        await node.kill()
        await asyncio.sleep(seconds)
        await node.start(wait=False)

    async def _move(self, node, seconds):
        if node is not self.net.founder:  # there is no mDNS on loopback, so one supernode stays put
            node.settings["listen"] = f"127.0.0.{2 + int(seconds * 1000) % 200}:0"
        await node.stop()
        await node.start(wait=False)

    async def _pause(self, node, seconds):
        node.pause()
        await asyncio.sleep(seconds)
        node.resume()

    async def _switched(self, node, seconds, on, off):
        await node._call(calls.Switch(**on))
        await asyncio.sleep(seconds)
        await node._call(calls.Switch(**off))

    async def _partition(self, node, seconds):
        others = [each.id for each in Random(seconds).sample(self.net.nodes, len(self.net.nodes) * 2 // 3)]
        await self._switched(node, seconds, {"cut_off_from": others}, {"cut_off_from": []})

    async def _weather(self, node, seconds):
        await self._switched(node, seconds, {"delay": 0.3, "loss": 0.3}, {"delay": 0, "loss": 0})

    async def _clock(self, node, seconds):
        await self._switched(
            node, seconds, {"clock": Random(seconds).choice([-3600, -200, 200, 3600, 4e7])}, {"clock": 0}
        )

    async def _full_disk(self, node, seconds):
        """No file can be written to, which is a little worse than a full disk."""
        _, unlimited = resource.prlimit(node.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(node.pid, resource.RLIMIT_FSIZE, (0, unlimited))
        await asyncio.sleep(seconds)
        resource.prlimit(node.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))

    async def complaints(self):
        net, found = self.net, set()
        for node in net.nodes:
            if (await node.status()).queued_verdicts or any(
                each.state == "running" for each in await node.transfers()
            ):
                found.add(f"{node.name} has not come to rest")
            if tree(node.shared) != self.shared[node]:
                found.add("a shared file has changed")
        views = [{peer.id: (peer.role, peer.rep) for peer in await each.peers()} for each in net.supernodes]
        if any(view != views[0] for view in views):
            found.add("the supernodes disagree")
        if any(rep.uploaded_bad or rep.suspicious or role == "searcher" for role, rep in views[0].values()):
            found.add("an honest peer is penalised")
        given = [row for node in net.peers for row in rows(node, "SELECT id, provider, outcome FROM tickets")]
        stored = {ticket.hex(): outcome for ticket, _, outcome in given}
        ledger = rows(net.founder, "SELECT ticket, provider, outcome FROM deals", "ledger.db")
        counted = {ticket.hex(): outcome for ticket, _, outcome in ledger}
        if not self.acknowledged.items() <= counted.items() or not stored.items() <= counted.items():
            found.add("a verdict is lost")
        good = Counter(provider.hex() for _, provider, outcome in ledger if outcome == "good")
        if any(rep.files_uploaded_good != good[peer] for peer, (_, rep) in views[0].items()):
            found.add("a verdict does not count exactly once")
        return found | {"a file does not match its id" for _ in self.wrong_files}

    async def check(self, timeout=120):
        """What is still wrong once the network has had time to come to rest."""
        found, stale = {"no answer"}, set(self._copiers())

        async def copies_are_current():
            await asyncio.sleep(0.5)
            for node in list(stale):
                with suppress(kith.Error):
                    if await self._update(node) == tree(self.album):
                        stale.remove(node)
            return not stale

        async def is_well():
            nonlocal found
            await asyncio.sleep(0.5)
            return not (found := await self.complaints())

        with suppress(TimeoutError):
            await self.net.until(copies_are_current, timeout)
        with suppress(TimeoutError):
            await self.net.until(is_well, timeout)
        return found | {f"{node.name}'s copy of the folder stays behind" for node in stale}
