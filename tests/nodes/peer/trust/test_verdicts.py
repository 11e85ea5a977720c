import asyncio

import pytest

import kith
from nodes.base.home import Home
from overlay.identity import Identity
from protocols.tickets import (
    WINDOW_BYTES,
    Agreement,
    AskTicket,
    Countersignature,
    GetChunk,
    OpenTransfer,
    Receipt,
    Settle,
    Ticket,
)
from tests.support import MIB, content_of, endpoint_of, is_ready, noise, refused, rep_of, voice_of
from tests.world import claim

FILES = {f"file-{number:02}": noise(1000, number) for number in range(12)}


async def test_n_bytes_credit_exactly_n_and_a_revision_turns_ab_negative(cluster):
    net = await cluster(peers=2)
    provider, downloader = net.peers
    await provider.publish({"a": noise(MIB), "empty": b""})
    await downloader.get("empty")
    (file,) = (await downloader.get("a")).files
    rep = await rep_of(net.founder, provider)
    assert (rep.uploaded_good, rep.files_uploaded_good, rep.ab) == (MIB, 1, 1)

    async def certified():
        return (await provider.status()).rep == rep

    await net.until(certified)
    await downloader.rate(file.id, "bad")
    rep = await rep_of(net.founder, provider)
    assert (rep.uploaded_good, rep.uploaded_bad, rep.ab) == (0, MIB, -1)
    (exhibit,) = (await net.founder.why(provider.name)).evidence
    assert (exhibit.rater_name, exhibit.ticket, exhibit.grounds) == (
        downloader.name,
        file.tickets[0],
        "owner",
    )


async def test_a_polluter_is_avoided_by_its_victim_and_by_one_who_never_tried_it(cluster):
    net = await cluster(peers=3, polluters=1)
    (honest, victim, third), (polluter,) = net.peers, net.polluters
    await honest.publish(FILES)
    await polluter.publish(FILES | {"rare": b"rare"})
    with pytest.raises(kith.Error, match="not the file's"):
        await victim.get("file-00", provider=polluter.name)
    for node in (victim, polluter):
        await node.restart()
    await net.until(lambda: victim.search("rare"))
    for name in FILES:
        for node in (third, victim):
            transfer = await node.get(name)
            assert (transfer.files[0].providers, transfer.blamed) == ([honest.id], [])
    assert (await rep_of(third, honest)).uploaded_bad == 0  # they share an address

    assert [each.name for each in (await third.search("file-00"))[0].providers] == [
        honest.name,
        polluter.name,
    ]
    assert [each.name for each in (await third.search("file-00", min_score=0.7))[0].providers] == [
        honest.name
    ]
    with pytest.raises(kith.Error, match=r"score of 0\.7"):
        await third.get("rare", min_score=0.7)
    with pytest.raises(kith.Error, match="kith pardon polluter-1"):
        await victim.get("rare")
    await victim.pardon(polluter.name)
    with pytest.raises(kith.Error, match="not the file's"):
        await victim.get("rare")


async def test_a_liars_credibility_ends_lowest_and_a_provider_may_decline_it(cluster):
    net = await cluster(peers=2, liars=1)
    provider, (liar,) = await net.add("provider", settings={"min_credibility": 0.5}), net.liars
    await provider.publish(FILES)
    for name in list(FILES)[:10]:
        for node in (*net.peers, liar):
            await node.get(name)
    assert [(await rep_of(provider, node)).cb for node in (*net.peers, liar)] == [1, 1, 0]
    assert (await rep_of(liar, provider)).ab > 0.6
    with pytest.raises(kith.Error, match="verdicts agree"):
        await liar.get("file-10")
    await net.peers[0].get("file-10")


async def test_one_ticket_counts_once_and_feedback_without_one_changes_nothing(cluster):
    net = await cluster(peers=2)
    (provider, cheat), data = net.peers, noise(12 * MIB)
    await provider.publish({"a": data})
    key, supernode, source = (
        Home(cheat.home).identity(),
        await endpoint_of(net.founder),
        await endpoint_of(provider),
    )
    async with voice_of(cheat) as links:
        with refused("no-ticket"):
            await links.call(supernode, AskTicket(provider=key.id, content=content_of(data)))
        ticket = (await links.call(supernode, AskTicket(provider=source.id, content=content_of(data)))).ticket
        homemade = ticket.peek(Ticket).signed_by(key)
        with refused("no-ticket"):
            await links.call(source, OpenTransfer(ticket=homemade))
        for shown, signer in (
            (ticket, key),
            (ticket, Identity.generate()),
            (homemade, Home(provider.home).identity()),
        ):
            faked = Agreement(
                ticket=shown, countersignature=Countersignature(ticket=shown.digest).signed_by(signer)
            )
            with refused("no-ticket"):
                await links.call(supernode, Settle(claim=claim(faked, key, "bad", 1)))
        assert (await rep_of(cheat, provider)).uploaded_bad == 0

        opened = await links.call(source, OpenTransfer(ticket=ticket))
        for index in range(WINDOW_BYTES // MIB):
            await links.call(source, GetChunk(ticket=ticket.digest, index=index))
        with refused("window"):
            await links.call(source, GetChunk(ticket=ticket.digest, index=8))
        receipt = Receipt(ticket=ticket.digest, total=MIB).signed_by(key)
        await links.call(source, GetChunk(ticket=ticket.digest, index=8, receipt=receipt))

        settle = Settle(
            claim=claim(Agreement(ticket=ticket, countersignature=opened.countersignature), key, "good", MIB)
        )
        for _ in range(2):
            await asyncio.gather(*(links.call(supernode, settle) for _ in range(50)))
            await net.founder.kill()
            await net.founder.start()
        await provider.restart()
        with refused("ticket-used"):
            await links.call(source, OpenTransfer(ticket=ticket))
    rep = await rep_of(cheat, provider)
    assert (rep.uploaded_good, rep.files_uploaded_good) == (MIB, 1)


async def test_a_silent_downloader_is_charged_all_the_same(cluster):
    net = await cluster()
    silent = await net.add("silent", misbehave=["silent"])
    await net.founder.publish({"a": noise(3000)})
    await silent.get("a")

    async def charged():
        rep = await rep_of(net.founder, silent)
        return (rep.downloaded, rep.unrated) == (3000, 1)

    await net.until(charged)


async def test_without_a_supernode_a_verdict_waits_on_disk_and_why_still_answers(cluster):
    net = await cluster(peers=2)
    provider, downloader = net.peers
    await provider.publish({"a": b"12345"})
    (file,) = (await downloader.get("a")).files
    await net.founder.stop()
    assert not (await downloader.rate(file.id, "bad")).settled
    await downloader.kill()
    await downloader.start(wait=False)
    why, search = await asyncio.gather(
        downloader.why(provider.name), downloader.search("a"), return_exceptions=True
    )
    assert (why.rep, why.own_bad, why.avoided) == (None, 1, True)
    assert "no supernode answers" in str(search)
    assert not await is_ready(downloader)
    await net.founder.start()

    async def settled():
        return (await rep_of(net.founder, provider)).uploaded_bad == 5

    await net.until(settled)
