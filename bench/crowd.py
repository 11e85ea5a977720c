"""Many light peers in one process: real keys, links, heartbeats and ports, and no files."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from bench.kith_side import listening
from kith import Cluster
from overlay.contact import Contact, Endpoint
from overlay.identity import Identity
from overlay.links import Links
from overlay.messages import Reply, Request
from overlay.signed import Signed
from overlay.tasks import Tasks, every
from protocols.content import Content
from protocols.invite import Invite
from protocols.membership import Invitation, Join
from protocols.session import HEARTBEAT_S, Heartbeat, StillHere
from protocols.tickets import Agreement, AskTicket, Claim, Countersignature, Settle, Verdict


class Light:
    def __init__(self, identity: Identity, links: Links, own: Endpoint, supernode: Endpoint) -> None:
        self.identity = identity
        self._links = links
        self._supernode = supernode
        contact = Contact(
            addresses=own.addresses, fingerprint=own.fingerprint, exchange_key=bytes(32), sequence=1
        )
        self._heartbeat = Heartbeat(process=secrets.token_bytes(16), contact=contact.signed_by(identity))
        self.session, self._pulse = bytes(16), 0

    async def call(self, request: Request[Reply]) -> Reply:
        return await self._links.call(self._supernode, request, 60)

    async def beat(self) -> None:
        """As a daemon does: a whole heartbeat only when there is news."""
        still_here = StillHere(session=self.session, pulse=self._pulse, time=int(time.time()))
        if self._pulse and (await self.call(still_here)).is_quiet:
            return
        pulse = await self.call(self._heartbeat)
        self._pulse = pulse.number
        self.session = pulse.session or b""
        self._heartbeat = self._heartbeat.model_copy(update={"contacts": pulse.contacts})

    async def deal_with(self, provider: "Light") -> None:
        granted = await self.call(
            AskTicket(provider=provider.identity.id, content=Content(id=bytes(32), size=1000))
        )
        await self.call(Settle(claim=claim_on(granted.ticket, self.identity, provider.identity)))


def claim_on(ticket: Signed, downloader: Identity, provider: Identity) -> Claim:
    verdict = Verdict(ticket=ticket.digest, total=1000, outcome="good", grounds="hashes", revision=1)
    agreement = Agreement(
        ticket=ticket, countersignature=Countersignature(ticket=ticket.digest).signed_by(provider)
    )
    return Claim(agreement=agreement, verdict=verdict.signed_by(downloader))


@asynccontextmanager
async def crowd(net: Cluster, count: int) -> AsyncIterator[list[Light]]:
    invite = Invite.parse(await net.founder.invite(uses=count))
    network, lights = invite.invitation.peek(Invitation).network, []
    async with AsyncExitStack() as stack, Tasks() as tasks:
        for number in range(count):
            identity = Identity.generate()
            links = await stack.enter_async_context(Links(identity, network))
            own = await stack.enter_async_context(listening(identity, network, net.folder))
            lights.append(light := Light(identity, links, own, invite.supernodes[0]))
            await light.call(Join(admission=invite.admission(identity, f"light-{number}")))
            await light.beat()
            tasks.start(every(HEARTBEAT_S, light.beat))
            await asyncio.sleep(0.02)  # strangers at one address may knock only so often
        yield lights
