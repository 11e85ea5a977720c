"""Life on a LAN: noticing that our addresses have changed, and finding supernodes whose have.

A node that listens on loopback does none of this.
"""

import asyncio
from contextlib import suppress
from typing import NoReturn

import structlog

from nodes.base.context import Context
from nodes.base.settings import Settings
from overlay import interfaces
from overlay.contact import Address, Endpoint
from overlay.errors import KithError, Refused
from overlay.signed import Signed
from overlay.tasks import Tasks, every, happens
from protocols.roles import SUPERNODE

log = structlog.get_logger()

ADDRESS_CHECK_S = 2
FIRST_LOOK_GAP_S = 1  # doubles while looking finds nothing new
LAST_LOOK_GAP_S = 15
MAX_UNKNOWN = 4  # announcers that one look asks for acts


async def look(network: bytes, settings: Settings) -> list[Signed]:
    if not (settings.discovery and (hosts := interfaces.multicast_hosts(settings.listen))):
        return []
    from overlay import discovery  # zeroconf takes memory that most peers never need

    return await discovery.look(network, hosts)


class Lan:
    def __init__(self, context: Context, listening: Address) -> None:
        self._context = context
        self._listening = listening
        self._hosts = interfaces.multicast_hosts(listening)

    def start(self, tasks: Tasks) -> None:
        if not self._listening.is_loopback:
            tasks.start(every(ADDRESS_CHECK_S, self._check_addresses))
            if self._context.settings.discovery:
                tasks.start(every(ADDRESS_CHECK_S, self._announce))
                tasks.start(self._search())

    async def _check_addresses(self) -> None:
        context = self._context
        addresses = interfaces.advertised(self._listening, context.settings.advertise)
        hosts = interfaces.multicast_hosts(self._listening)
        if addresses != context.contacts.addresses:
            log.info("address changed", address=str(addresses[0]))
            context.contacts.announce(addresses)
        lost, self._hosts = set(self._hosts) - set(hosts), hosts
        if lost:
            await context.links.hang_up()  # a link from an address that is gone would only time out

    def _to_announce(self) -> tuple[Signed, list[str]] | None:
        serving = self._hosts and self._context.roster.may(self._context.id, SUPERNODE)
        return (self._context.contacts.own, self._hosts) if serving else None

    async def _announce(self) -> None:
        if current := self._to_announce():
            from overlay import discovery

            async with discovery.announced(self._context.network, *current):
                while current == self._to_announce():
                    await asyncio.sleep(ADDRESS_CHECK_S / 4)

    async def _search(self) -> NoReturn:
        context, gap = self._context, FIRST_LOOK_GAP_S
        while True:
            if not await happens(context.lost_touch, LAST_LOOK_GAP_S):
                gap = FIRST_LOOK_GAP_S
                continue
            known, hosts = context.contacts.supernodes(), self._hosts
            with suppress(KithError):
                await self._adopt(await look(context.network, context.settings))
            context.lost_touch.clear()
            for _ in range(gap):
                if hosts == self._hosts:
                    await asyncio.sleep(1)
            changed = (known, hosts) != (context.contacts.supernodes(), self._hosts)
            gap = FIRST_LOOK_GAP_S if changed else min(2 * gap, LAST_LOOK_GAP_S)

    async def _adopt(self, found: list[Signed]) -> None:
        """An unknown key may be that of a supernode appointed while we were away, and an outdated record that
        of one restored on another machine. If it answers there, its acts will tell."""
        context = self._context
        context.contacts.learn(found)
        known = {*context.contacts.signed_supernodes()}
        unknown = [each for each in found if each not in known and each.signer != context.id]
        for contact in unknown[:MAX_UNKNOWN]:
            with suppress(KithError):
                with suppress(Refused):  # its backup may be from before we joined
                    await context.acts.pull(Endpoint.of(contact))
                if context.roster.may(contact.signer, SUPERNODE):
                    context.contacts.keep(contact)
