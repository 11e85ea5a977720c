"""What goes wrong on a LAN, checked now, each with its remedy."""

import asyncio
import shutil
import socket
import time
from ipaddress import ip_address
from pathlib import Path

from kith import models
from nodes.base.context import Context
from nodes.base.units import plural, size
from nodes.peer.explaining.weak_points import if_lost, weak_points
from nodes.peer.supernode_link import firewall_remedy
from overlay import interfaces
from overlay.contact import Endpoint
from overlay.errors import KithError, Refused
from overlay.limits import MAX_SKEW_S
from overlay.tasks import together
from protocols.session import DIAL_S, DialMe

SKEW_WARNING_S = 30
SMALL_NETWORK = 50  # members; a rough line, since what hides a voter is others downloading at the same time
LOW_DISK_BYTES = 2**30
FULL_DISK_BYTES = 16 * 2**20
_SET_THE_CLOCK = "turn on automatic time in the system settings of both machines"


def _ok(name: str, detail: str) -> models.Check:
    return models.Check(name=name, state="ok", detail=detail, remedy=None)


def _not_ok(name: str, detail: str, remedy: str, *, serious: bool = True) -> models.Check:
    return models.Check(name=name, state="problem" if serious else "warning", detail=detail, remedy=remedy)


async def examine(context: Context) -> list[models.Check]:
    others = [each for each in context.contacts.supernodes() if each.id != context.id]
    asked = [check for checks in await together(_ask(context, each) for each in others) for check in checks]
    if not others:
        detail = "this is the only supernode, so nobody can dial it back or compare clocks"
        asked = [_not_ok("port", detail, "run `kith doctor` on another member", serious=False)]
    folders = {"node's disk": context.home.folder, "download disk": Path(context.live.now.downloads)}
    disks = [_disk(name, folder) for name, folder in folders.items()]
    network = [_not_ok(*each, serious=False) for each in weak_points(context.roster, context.id)]
    return [await _address(context), *asked, *disks, *network, *_privacy(context)]


def _privacy(context: Context) -> list[models.Check]:
    members = context.roster.member_count
    if not context.settings.private_verdicts or members >= SMALL_NETWORK:
        return []
    detail = (
        f"private_verdicts hides little among {plural(members, 'member')}: an agent can tell whose report "
        "it holds from the totals that any member can read"
    )
    return [_not_ok("privacy", detail, "give no verdict that you could not put your name to", serious=False)]


async def _ask(context: Context, supernode: Endpoint) -> list[models.Check]:
    name, sent = context.roster.name_of(supernode.id), time.time()
    try:
        dialled = await context.call(supernode, DialMe(contact=context.contacts.own), DIAL_S + 3)
    except KithError as error:
        if isinstance(error, Refused) and error.reason == "stale":
            return [
                _not_ok("clock", f"{name} refuses this node: {str(error).partition(';')[0]}", _SET_THE_CLOCK)
            ]
        if isinstance(error, Refused) and error.reason == "removed":
            return [_not_ok("supernode", f"{name}: {error}", "join on a new invite, with another --home")]
        remedy = f"check that {name} is running, and lets TCP port {supernode.addresses[0].port} in"
        remedy += if_lost(context.roster, context.id, supernode.id)
        return [_not_ok("supernode", f"{name}: {error}", remedy)]
    skew = abs(dialled.time_ms / 1000 - sent)
    clock = f"{skew:.0f} s from {name}'s; {MAX_SKEW_S} s is the limit"
    return [
        _ok("supernode", f"{name} answers"),
        _not_ok("port", f"{name} cannot call this node: {dialled.unreachable}", firewall_remedy(context))
        if dialled.unreachable
        else _ok("port", f"{name} can call this node"),
        _not_ok("clock", clock, _SET_THE_CLOCK, serious=False)
        if skew > SKEW_WARNING_S
        else _ok("clock", clock),
    ]


async def _address(context: Context) -> models.Check:
    address = context.contacts.addresses[0]
    try:
        answers = await asyncio.get_running_loop().getaddrinfo(address.host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return _not_ok(
            "address", f"the name {address.host} does not resolve", "correct --advertise, or leave it out"
        )
    hosts = {str(answer[4][0]) for answer in answers}
    if all(ip_address(host).is_loopback for host in hosts):
        remedy = "for other machines to call it, connect to the LAN and leave out --listen and --advertise"
        return _not_ok("address", f"{address} can be called only from this machine", remedy, serious=False)
    if hosts.isdisjoint(interfaces.own_hosts()):
        remedy = "unless a router forwards that port here, correct --advertise or leave it out"
        return _not_ok("address", f"{address} is not one of this machine's addresses", remedy, serious=False)
    return _ok("address", f"others are told to call {address}")


def _disk(name: str, folder: Path) -> models.Check:
    free = shutil.disk_usage(next(each for each in (folder, *folder.parents) if each.exists())).free
    detail = f"{size(free)} free for {folder}"
    if free >= LOW_DISK_BYTES:
        return _ok(name, detail)
    return _not_ok(name, detail, "free some space there", serious=free < FULL_DISK_BYTES)
