"""What each control call does. A public method's `call` parameter names the route that it serves."""

import asyncio
import os
from collections.abc import Callable

from kith import calls, models
from kith.locate import typed_path
from nodes.agent.agent import Agent
from nodes.control import local_folders
from nodes.peer.explaining import doctor
from nodes.peer.explaining.peers import member_view
from nodes.peer.parts import Peer
from overlay.errors import LocalError
from protocols.ledger.roster import Member
from protocols.membership import APPLY, DISMISS, LEAVE, REMOVE


class Operations:
    def __init__(self, peer: Peer, agent: Agent | None, stop: Callable[[], None]) -> None:
        self._peer = peer
        self._agent = agent
        self._context = peer.context
        self._find = peer.context.acts.find
        self._stop = stop

    async def status(self, call: calls.Status) -> models.Status:
        return self._peer.status.view()

    async def agents(self, call: calls.Agents) -> list[models.Agent]:
        states = self._peer.voter.agents.states()
        return [
            models.Agent(id=agent.hex(), state=state, expertise=expertise)
            for agent, state, expertise in states
        ]

    async def rotate(self, call: calls.Rotate) -> models.Pseudonyms:
        voter, agent = self._peer.voter, self._agent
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
        return await self._peer.invites.make(call)

    async def invites(self, call: calls.Invites) -> list[models.IssuedInvite]:
        return await self._peer.invites.listed(call.all)

    async def revoke_invite(self, call: calls.RevokeInvite) -> models.IssuedInvite:
        return await self._peer.invites.revoke(call.id)

    async def members(self, call: calls.Members) -> list[models.Member]:
        return await self._peer.peer_views.members()

    async def remove(self, call: calls.Remove) -> models.Member:
        return await self._peer.admin.decree(REMOVE, await self._latest(call.peer), force=call.force)

    async def set_role(self, call: calls.SetRole) -> models.Member:
        return await self._peer.admin.set_role(await self._latest(call.peer), call.role)

    async def leave(self, call: calls.Leave) -> models.Member:
        return await self._peer.admin.decree(LEAVE, await self._latest(self._context.id.hex()))

    async def _latest(self, peer: str) -> Member:
        """A decree names the role that it changes."""
        await self._context.acts.refresh()
        return await self._find(peer)

    async def apply(self, call: calls.Apply) -> models.Member:
        return await self._peer.admin.decree(APPLY, await self._find(self._context.id.hex()))

    async def propose(self, call: calls.Propose) -> models.Member:
        subject = await self._latest(call.peer)
        return await self._peer.admin.decree(call.action, subject, force=call.force, unearned=call.unearned)

    async def proposals(self, call: calls.Proposals) -> list[models.Proposal]:
        return await self._peer.votes.proposals()

    async def complaints(self, call: calls.Complaints) -> list[models.Complaint]:
        return await self._peer.votes.complaints()

    async def vote(self, call: calls.Vote) -> models.Member:
        return await self._peer.votes.vote(call.id, call.approve, call.force)

    async def export(self, call: calls.Export) -> list[models.Rating]:
        return await self._peer.admin.export()

    async def services(self, call: calls.Services) -> list[models.File]:
        return await self._peer.searches.services()

    async def invoke(self, call: calls.Invoke) -> models.Answer:
        provider = None if call.provider is None else (await self._find(call.provider)).id
        return await self._peer.service_calls.call(call.service, call.data, provider)

    async def offer(self, call: calls.Offer) -> models.Done:
        await self._peer.hosted_services.offer(call)
        return models.Done()

    async def next_work(self, call: calls.NextWork) -> models.Work | None:
        return await self._peer.hosted_services.next(call.name)

    async def answer_work(self, call: calls.AnswerWork) -> models.Done:
        self._peer.hosted_services.answer(call.name, call.id, call.data)
        return models.Done()

    async def withdraw(self, call: calls.Withdraw) -> models.Done:
        await self._peer.hosted_services.withdraw(call.name)
        return models.Done()

    async def appoint(self, call: calls.Appoint) -> models.Member:
        return await self._peer.admin.appoint(await self._find(call.peer), call.force)

    async def dismiss(self, call: calls.Dismiss) -> models.Member:
        return await self._peer.admin.decree(DISMISS, await self._find(call.peer))

    async def network(self, call: calls.Network) -> models.Network:
        await self._context.acts.refresh()
        roster = self._context.roster
        return models.Network(
            name=roster.name,
            id=self._context.network.hex(),
            settings=roster.rules.flat(),
            supernodes=[member_view(roster.everyone[each]) for each in roster.supernodes],
        )

    async def set(self, call: calls.Set) -> models.Network:
        await self._peer.admin.set(call.name, call.value)
        return await self.network(calls.Network())

    async def doctor(self, call: calls.Doctor) -> list[models.Check]:
        return await doctor.examine(self._context)

    async def shares(self, call: calls.Shares) -> list[models.Share]:
        return self._peer.folders.views()

    async def share(self, call: calls.Share) -> models.Share:
        return await self._peer.folders.share(call.model_copy(update={"path": _absolute(call.path)}))

    async def onward(self, call: calls.Onward) -> list[models.Share]:
        return self._peer.folders.onward_views()

    async def unshare(self, call: calls.Unshare) -> models.Share:
        return await self._peer.folders.unshare(_absolute(call.path))

    async def search(self, call: calls.Search) -> models.Matches:
        return await self._peer.searches.search(call.words, call.min_score)

    async def browse(self, call: calls.Browse) -> list[models.File]:
        return await self._peer.searches.browse((await self._find(call.peer)).id)

    async def tree(self, call: calls.Tree) -> models.Branch:
        return await self._peer.browser.look((await self._find(call.peer)).id, call.folder, call.start)

    async def copies(self, call: calls.Copies) -> list[models.Copy]:
        return self._peer.copies.views()

    async def get(self, call: calls.Get) -> models.Transfer:
        provider = None if call.provider is None else (await self._find(call.provider)).id
        folder = None if call.to is None else _absolute(call.to)
        if call.dry_run:
            return await self._peer.transfers.forecast(call.what, folder, provider)
        return await self._peer.transfers.start(call.what, folder, provider, call.min_score)

    async def choices(self, call: calls.Choices) -> models.Choices:
        provider = None if call.provider is None else (await self._find(call.provider)).id
        return await self._peer.orders.choices(call.what, provider)

    async def follow(self, call: calls.Follow) -> models.Transfer:
        return await self._peer.transfers.follow(call.id, call.wait)

    async def transfers(self, call: calls.Transfers) -> list[models.Transfer]:
        return self._peer.transfers.views()

    async def trace(self, call: calls.Trace) -> models.Trace:
        return self._peer.trace_views.view(call.id)

    async def cancel(self, call: calls.Cancel) -> models.Transfer:
        return await self._peer.transfers.cancel(call.id)

    async def pause(self, call: calls.Pause) -> models.Transfer:
        return await self._peer.transfers.pause(call.id)

    async def resume(self, call: calls.Resume) -> models.Transfer:
        return await self._peer.transfers.resume(call.id)

    async def clear(self, call: calls.Clear) -> list[models.Transfer]:
        return self._peer.transfers.clear(call.id)

    async def uploads(self, call: calls.Uploads) -> list[models.Upload]:
        return self._peer.upload_log.views()

    async def settings(self, call: calls.Settings) -> models.Settings:
        return self._context.live.now

    async def change_setting(self, call: calls.ChangeSetting) -> models.Settings:
        await self._context.live.set(call.name, call.value)
        return self._context.live.now

    async def local_folders(self, call: calls.LocalFolders) -> models.LocalFolder:
        return await asyncio.to_thread(local_folders.look, call.path and _absolute(call.path))

    async def make_folder(self, call: calls.MakeFolder) -> models.LocalFolder:
        return await asyncio.to_thread(local_folders.make, _absolute(call.parent), call.name)

    async def rate(self, call: calls.Rate) -> models.Rated:
        is_a_path = typed_path(call.id).is_absolute()
        return await self._peer.rate_command.rate(_absolute(call.id) if is_a_path else call.id, call.verdict)

    async def peers(self, call: calls.Peers) -> list[models.Peer]:
        return await self._peer.peer_views.peers()

    async def why(self, call: calls.Why) -> models.Why:
        return await self._peer.peer_views.why(await self._find(call.peer))

    async def pardon(self, call: calls.Pardon) -> models.Member:
        member = await self._find(call.peer)
        self._peer.learning.pardon(member.id)
        return member_view(member)


def _absolute(given: str) -> str:
    path = str(typed_path(given))
    if not os.path.isabs(path) or "\0" in path:
        raise LocalError(f"{given!r} is not an absolute path, and the daemon cannot know where yours start")
    return path
