"""A plan's run on real processes. Each request waits for the last, and the attackers are told the time."""

import asyncio
from functools import partial
from pathlib import Path
from random import Random

from kith import calls
from kith.cluster import Cluster
from kith.errors import Error
from kith.node import Node
from nodes.testbed.misbehaviour import Misbehaviour
from nodes.testbed.plan import FOUNDER, SETTINGS, Plan
from nodes.testbed.schedule import File, Request, Served, schedule
from overlay.errors import LocalError
from overlay.tasks import together

MAX_USES = 10_000  # of an invite, since a cheat may join again and again
REQUEST_S = 120  # far more than the daemon's own deadlines allow
# As in the lab, a file comes from one provider, and a deferred request is given up.
RUN_SETTINGS = SETTINGS | {"max_providers": 1, "max_wait": 0, "log_level": "warning"}


async def run_live(plan: Plan, policy: str, seed: int) -> list[Served]:
    work, settings = schedule(plan, seed), dict(RUN_SETTINGS)
    junkers = [name for name, group in plan.members.items() if Misbehaviour(group.misbehave).doing("junk")]
    if not junkers:
        settings["check"] = []  # hashes catch all the rest, and a check costs a process for each file
    try:
        async with Cluster(settings=settings | plan.settings | {"policy": policy}) as net:
            await _populate(net, plan, seed)
            for node in net.nodes:
                await _hand_out(node, work.files)
            for name in junkers:
                await net.until(partial(_offers_all, net, net[name], work.files))
            served = []
            for request in work.requests:
                await _advance(net, seed, request.time)
                served.append(await _ask(net[request.asker], request))
            await _advance(net, seed, work.requests[-1].time)
            return served
    except TimeoutError:
        raise LocalError("a node did not answer in time; run fewer nodes, or on a quieter machine") from None


async def _populate(net: Cluster, plan: Plan, seed: int) -> None:
    for rule, value in plan.network.items():
        await net.founder.set(rule, value)
    invites = {kind: await net.founder.invite(supernode=kind, uses=MAX_USES) for kind in (False, True)}
    # One at a time, so that a busy machine's founder keeps within their deadlines.
    for name, group in plan.members.items():
        if name != FOUNDER:
            invite = invites[group.supernode]
            node = await net.add(name, misbehave=group.misbehave, settings=group.settings, invite=invite)
            await node._call(calls.Switch(time=0, seed=seed))


async def _hand_out(node: Node, files: list[File]) -> None:
    for file in files:
        if node.name in file.owners:
            (node.shared / file.name).write_bytes(Random(file.name).randbytes(file.size))
    await node.share(node.shared)


async def _offers_all(net: Cluster, junker: Node, files: list[File]) -> bool:
    return len(await net.founder.browse(junker.id)) >= len(files)


async def _advance(net: Cluster, seed: int, now: float) -> None:
    """Tell the cheats the time, and wait for any that takes a new identity."""

    async def tell(node: Node) -> None:
        if (await node._call(calls.Switch(time=now, seed=seed))).renewing:
            await net.until(partial(_is_renewed, node, node.id), REQUEST_S)
            await node.share(node.shared)

    await together(tell(node) for node in net.nodes if node.misbehave)


async def _is_renewed(node: Node, former: str) -> bool:
    status = await node.status()
    return status.ready and status.id != former


async def _ask(node: Node, request: Request) -> Served:
    async with asyncio.timeout(REQUEST_S):
        try:
            started = await node.get(request.file.name, wait=False)
        except Error as error:
            if "nothing matches" not in str(error):  # as when all its owners have been demoted
                raise
            return Served(request, bad=0, arrived=False)
        transfer = await node.finished(started.id)
    if transfer.error and "the policy " in transfer.error:
        raise LocalError(transfer.error)
    for file in transfer.files:
        Path(file.path).unlink(missing_ok=True)  # so that it can be fetched again
    return Served(request, bad=len(transfer.blamed), arrived=transfer.state == "done")
