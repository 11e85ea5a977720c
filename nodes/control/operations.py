"""What each control call does. A public method's `call` parameter names the route that it serves."""

import os
from collections.abc import Callable

from kith import calls, models
from nodes.agent.role import Agent
from nodes.peer import doctor
from nodes.peer.opinions import member_view
from nodes.peer.role import Peer
from overlay.errors import LocalError
from protocols.membership import APPOINT, DISMISS, REMOVE
from protocols.standing import RepCertificate


class Operations:
    def __init__(self, peer: Peer, agent: Agent | None, stop: Callable[[], None]) -> None:
        self._peer = peer
        self._agent = agent
        self._context = peer.context
        self._find = peer.context.charter.find
        self._stop = stop

    async def status(self, call: calls.Status) -> models.Status:
        context, peer = self._context, self._peer
        me, supernode, certificate = (
            context.roster.member(context.id),
            peer.uplink.supernode,
            peer.uplink.certificate,
        )
        return models.Status(
            id=context.id.hex(),
            name=me.name if me else context.membership.name,
            role=me.role if me else None,
            ready=bool(me and supernode),
            supernode=supernode.id.hex() if supernode else None,
            supernode_name=context.roster.name_of(supernode.id) if supernode else None,
            is_supernode=bool(me and me.grant),
            network=context.membership.network_name,
            network_id=context.network.hex(),
            addresses=[str(address) for address in context.contacts.addresses],
            policy=context.settings.policy,
            files=len(peer.offers.by_path),
            rep=peer.opinions.rep_view(certificate.peek(RepCertificate).rep) if certificate else None,
            queued_verdicts=peer.verdicts.queued,
            hirep=self._onions(),
            warnings=list(context.warnings.values()),
        )

    def _onions(self) -> models.Onions:
        voter, relay = self._peer.advisor.voter, self._peer.post.relay
        agents = len(voter.agents.panel.trusted)
        why_not = voter.mailbox.problem or (
            None if agents else "no agent is known; `kith run --agent` makes one"
        )
        return models.Onions(
            active=why_not is None,
            why_not=why_not,
            agents=agents,
            is_agent=self._agent is not None,
            relayed=relay.forwarded,
            dropped=dict(relay.dropped),
        )

    async def agents(self, call: calls.Agents) -> list[models.Agent]:
        states = self._peer.advisor.voter.agents.states()
        return [
            models.Agent(id=agent.hex(), state=state, expertise=expertise)
            for agent, state, expertise in states
        ]

    async def rotate(self, call: calls.Rotate) -> models.Pseudonyms:
        voter, agent = self._peer.advisor.voter, self._agent
        voter.rotate()
        if agent:
            agent.rotate()
        await self._context.db.sync()
        return models.Pseudonyms(
            voter=voter.pseudonym.identity.id.hex(),
            agent=agent.pseudonym.identity.id.hex() if agent else None,
        )

    async def stop(self, call: calls.Stop) -> models.Stopping:
        self._stop()
        return models.Stopping(pid=os.getpid())

    async def invite(self, call: calls.Invite) -> models.Invite:
        return await self._peer.admin.invite(call)

    async def members(self, call: calls.Members) -> list[models.Member]:
        await self._context.charter.refresh()
        return [member_view(member) for member in self._context.roster.members]

    async def remove(self, call: calls.Remove) -> models.Member:
        return await self._peer.admin.decree(REMOVE, await self._find(call.peer))

    async def appoint(self, call: calls.Appoint) -> models.Member:
        return await self._peer.admin.decree(APPOINT, await self._find(call.peer))

    async def dismiss(self, call: calls.Dismiss) -> models.Member:
        return await self._peer.admin.decree(DISMISS, await self._find(call.peer))

    async def network(self, call: calls.Network) -> models.Network:
        await self._context.charter.refresh()
        roster = self._context.roster
        return models.Network(
            name=roster.name,
            id=self._context.network.hex(),
            settings=roster.rules.model_dump(),
            supernodes=[member_view(roster.everyone[each]) for each in roster.supernodes],
        )

    async def set(self, call: calls.Set) -> models.Network:
        await self._peer.admin.set(call.name.replace("-", "_"), call.value)
        return await self.network(calls.Network())

    async def doctor(self, call: calls.Doctor) -> list[models.Check]:
        return await doctor.examine(self._context)

    async def shares(self, call: calls.Shares) -> list[models.Share]:
        return self._peer.library.views()

    async def share(self, call: calls.Share) -> models.Share:
        return await self._peer.library.share(_absolute(call.path), call.ignore)

    async def unshare(self, call: calls.Unshare) -> models.Share:
        return await self._peer.library.unshare(_absolute(call.path))

    async def search(self, call: calls.Search) -> models.Matches:
        return await self._peer.finder.search(call.words, call.min_score)

    async def browse(self, call: calls.Browse) -> list[models.File]:
        return await self._peer.finder.browse((await self._find(call.peer)).id)

    async def get(self, call: calls.Get) -> models.Transfer:
        provider = None if call.provider is None else (await self._find(call.provider)).id
        folder = None if call.to is None else _absolute(call.to)
        return await self._peer.transfers.start(call.what, folder, provider, call.min_score)

    async def follow(self, call: calls.Follow) -> models.Transfer:
        return await self._peer.transfers.follow(call.id, call.wait)

    async def transfers(self, call: calls.Transfers) -> list[models.Transfer]:
        return self._peer.transfers.views()

    async def cancel(self, call: calls.Cancel) -> models.Transfer:
        return await self._peer.transfers.cancel(call.id)

    async def rate(self, call: calls.Rate) -> models.Rated:
        return await self._peer.ratings.rate(call.id, call.verdict)

    async def peers(self, call: calls.Peers) -> list[models.Peer]:
        return await self._peer.opinions.peers()

    async def why(self, call: calls.Why) -> models.Why:
        return await self._peer.opinions.why(await self._find(call.peer))

    async def pardon(self, call: calls.Pardon) -> models.Member:
        member = await self._find(call.peer)
        self._peer.advisor.pardon(member.id)
        return member_view(member)


def _absolute(path: str) -> str:
    if not os.path.isabs(path) or "\0" in path:
        raise LocalError(f"{path!r} is not an absolute path, and the daemon cannot know where yours start")
    return path
