"""What a few members' verdicts and claims can cost another, and what they cannot."""

from contextlib import asynccontextmanager
from dataclasses import dataclass

from nodes.base.home import Home
from overlay.contact import Endpoint
from overlay.identity import Identity
from overlay.links import Links
from protocols.ledger.settlements import MAX_RAISES
from protocols.tickets import (
    Agreement,
    AskTicket,
    Claim,
    CloseTransfer,
    Countersignature,
    GetChunk,
    OpenTransfer,
    Settle,
)
from tests.chaos import rows
from tests.support import MIB, content_of, endpoint_of, noise, rep_of, voice_of
from tests.world import claim


@dataclass
class Downloader:
    """A member's key, saying what the test likes to one provider and its supernode."""

    links: Links
    key: Identity
    supernode: Endpoint
    provider: Endpoint

    async def ticket(self, content):
        return (
            await self.links.call(self.supernode, AskTicket(provider=self.provider.id, content=content))
        ).ticket

    async def open(self, content):
        ticket = await self.ticket(content)
        opened = await self.links.call(self.provider, OpenTransfer(ticket=ticket))
        return Agreement(ticket=ticket, countersignature=opened.countersignature)

    async def settle(self, agreement, outcome, total):
        await self.links.call(self.supernode, Settle(claim=claim(agreement, self.key, outcome, total)))


@asynccontextmanager
async def downloading(net, node, provider):
    async with voice_of(node) as links:
        yield Downloader(
            links, Home(node.home).identity(), await endpoint_of(net.founder), await endpoint_of(provider)
        )


async def test_three_who_dislike_a_file_take_neither_its_publishers_allowance_nor_her_role(cluster):
    net = await cluster(peers=4, settings={"max_wait": 0, "share_onward": False})
    publisher, *readers = net.peers
    await net.founder.set("allowance", 10 * MIB)
    await net.founder.publish({"first": b"1", "second": b"22"})
    await publisher.publish({"novel": noise(4 * MIB)})
    await publisher.get("first")
    for reader in readers:
        await reader.rate((await reader.get("novel")).files[0].id, "bad")
    why = await net.founder.why(publisher.name)
    assert (why.rep.uploaded_bad, why.rep.service, why.role) == (12 * MIB, 1, "publisher")
    assert not (await publisher.get("second")).deferrals


async def test_complaints_need_bytes_count_once_and_end_with_their_raters_removal(cluster):
    net = await cluster(peers=2)
    founder, (provider, slanderer) = net.founder, net.peers
    crumbs = {f"crumb-{number}": bytes([number]) for number in range(10)}
    film = bytes(128 * MIB)
    await founder.set("allowance", 10 * MIB)
    await founder.publish({"gift": b"gift"})
    await provider.publish(crumbs | {"film": film})
    await provider.get("gift")
    for name in crumbs:
        await slanderer.get(name)

    async def standing():
        rep = await rep_of(founder, provider)
        return rep.uploaded_good, rep.uploaded_bad, rep.service

    async with downloading(net, slanderer, provider) as client:
        content = content_of(film)
        for times, total, counted in ((100, 0, 0), (5, 1, len(film))):
            for _ in range(times):
                agreement = await client.open(content)
                await client.links.call(client.provider, CloseTransfer(ticket=agreement.id))
                await client.settle(agreement, "bad", total)
            assert await standing() == (10, counted, 1)
    await founder.remove(slanderer.name)

    async def is_cleared():
        return await standing() == (0, 0, 1)

    await net.until(is_cleared)


async def test_neither_party_can_load_the_ledger_or_the_other_with_one_sided_claims(cluster):
    net, data = await cluster(peers=2), noise(1000)
    founder, (provider, downloader) = net.founder, net.peers
    await provider.publish({"a": data})

    def entries():
        return len(rows(founder, "SELECT 1 FROM entries", "ledger.db"))

    async with downloading(net, downloader, provider) as client, voice_of(provider) as providers_voice:
        for _ in range(5):  # tickets that it was shown, and served nothing on
            ticket = await client.ticket(content_of(data))
            accepted = Countersignature(ticket=ticket.digest).signed_by(Home(provider.home).identity())
            unserved = Claim(agreement=Agreement(ticket=ticket, countersignature=accepted))
            await providers_voice.call(client.supernode, Settle(claim=unserved))
        assert (entries(), (await rep_of(founder, downloader)).unrated) == (0, 0)

        agreement = await client.open(content_of(data))
        await client.links.call(client.provider, GetChunk(ticket=agreement.id, index=0))
        for total in range(1, 401):
            await client.settle(agreement, "good", total)
        assert entries() == 1 + MAX_RAISES

        await providers_voice.call(client.supernode, Settle(claim=claim(agreement, client.key, None, 1000)))
    assert (await rep_of(founder, provider)).uploaded_good == 1000


async def test_an_upgrade_recounts_the_complaints_that_a_released_supernode_took(mixed_cluster):
    net, data = await mixed_cluster(peers=1, released=["founder"]), noise(1000)
    founder, (slanderer,) = net.founder, net.peers
    await founder.publish({"a": data})
    async with downloading(net, slanderer, founder) as client:
        for outcome, total in (("good", 10), ("bad", 0), ("bad", 1), ("bad", 1), ("bad", 0)):
            await client.settle(await client.open(content_of(data)), outcome, total)
    assert (await rep_of(founder, founder)).uploaded_bad == 4000
    await net.upgrade(founder)

    async def is_recounted():
        provided, rated = await rep_of(founder, founder), await rep_of(founder, slanderer)
        return (provided.uploaded_good, provided.uploaded_bad, rated.verdicts, rated.downloaded) == (
            10,
            1000,
            2,
            12,
        )

    await net.until(is_recounted)
