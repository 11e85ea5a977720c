"""Turning an empty folder into a node: by founding a network, or with an invite.

The membership file is written last, so an attempt that fails can simply be repeated.
"""

import asyncio
import socket
from contextlib import closing, suppress

from nodes.base import lan
from nodes.base.acts import ActLog, Attachment
from nodes.base.home import Home, Membership
from nodes.base.node_db import MIGRATIONS, ActTable
from nodes.base.settings import Settings
from overlay.contact import Endpoint
from overlay.database import Database
from overlay.errors import LocalError, Refused, Unreachable
from overlay.identity import Identity
from overlay.links import Links
from protocols.invite import Invite
from protocols.membership import MAX_NAME_CHARS, Invitation, Join, Welcome, name_problem, network_id
from protocols.roles import SUPERNODE
from protocols.session import SUPERNODE_WAIT_S

_ATTEMPT_S = 4
_RETRY_S = 0.5


def found(home: Home, network_name: str, name: str | None) -> Membership:
    network_name, name = _checked(network_name), _checked(name or _host_name())
    with home.locked():
        identity = home.new_identity()
        membership = Membership(network=network_id(identity.id), network_name=network_name, name=name)
        home.save(membership)
    return membership


async def join(home: Home, settings: Settings, text: str, name: str | None) -> Membership:
    invite = Invite.parse(text)
    network = invite.invitation.peek(Invitation).network
    wanted = _checked(name or _host_name())
    with home.locked():
        identity = home.new_identity()
        with closing(Database(home.node_db, MIGRATIONS)) as db:
            table = ActTable(db)
            table.clear()  # an earlier attempt may have been at another network
            async with Links(identity, network, loopback_only=settings.listen.is_loopback) as links:
                acts = ActLog(identity.id, network, table, links, Attachment())
                try:
                    supernode, welcome = await _apply(links, settings, invite, identity, wanted)
                except Refused as refusal:
                    if name or refusal.reason != "name-taken":
                        raise
                    unique = f"{wanted[: MAX_NAME_CHARS - 5]}-{identity.id.hex()[:4]}"
                    supernode, welcome = await _apply(links, settings, invite, identity, unique)
                await acts.pull(supernode)
            await db.sync()
        member = acts.roster.member(identity.id)
        if member is None or not acts.roster.may(supernode.id, SUPERNODE):
            raise LocalError(
                "the node that answered is not a supernode of that network; ask for a new invite"
            )
        contacts = [contact.pack() for contact in welcome.supernodes]
        membership = Membership(
            network=network, network_name=acts.roster.name, name=member.name, supernodes=contacts
        )
        home.save(membership)
    return membership


async def _apply(
    links: Links, settings: Settings, invite: Invite, identity: Identity, name: str
) -> tuple[Endpoint, Welcome]:
    request = Join(admission=invite.admission(identity, name))
    loop = asyncio.get_running_loop()
    deadline = loop.time() + SUPERNODE_WAIT_S
    network, moved = invite.invitation.peek(Invitation).network, list[Endpoint]()
    while True:
        for supernode in (*moved, *invite.supernodes):
            try:
                return supernode, await links.call(supernode, request, _ATTEMPT_S)
            except (Unreachable, Refused) as error:
                if isinstance(error, Refused) and error.reason not in ("rate", "unavailable", "unknown-kind"):
                    raise
                cause = str(error)
        if loop.time() >= deadline:
            raise Unreachable(
                f"no supernode answered: {cause}; check that `kith run` is up there, and its firewall"
            )
        await asyncio.sleep(_RETRY_S)
        with suppress(LocalError):
            named = {each.id for each in invite.supernodes}
            moved = [Endpoint.of(each) for each in await lan.look(network, settings) if each.signer in named]


def _checked(name: str) -> str:
    if problem := name_problem(name.strip()):
        raise LocalError(f"{name!r} will not do: {problem}")
    return name.strip()


def _host_name() -> str:
    return socket.gethostname().partition(".")[0][:MAX_NAME_CHARS] or "node"
