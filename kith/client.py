"""A typed client for one daemon. It looks the daemon up for each call, and so outlives its restarts."""

import os
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from functools import cache
from typing import Any, Literal, Self, cast

import aiohttp
from pydantic import TypeAdapter

from kith import calls, models, service
from kith.errors import Error
from kith.locate import ANSWER_WAIT_S, find_control, home_folder, no_answer, not_running, too_long, typed_path

_SLOW = (
    calls.Share,
    calls.Get,
    calls.Rate,
    calls.Invoke,
)  # these take as long as the disk or the service does

PathLike = str | os.PathLike[str]


class Client:
    """Use as `async with Client(home) as node:`. Failures raise `kith.Error`."""

    def __init__(self, home: PathLike | None = None) -> None:
        self.home = home_folder(home)
        self._http: aiohttp.ClientSession | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        http, self._http = self._http, None  # first, so that a call made meanwhile opens another
        if http:
            await http.close()

    async def status(self) -> models.Status:
        return await self._call(calls.Status())

    async def stop(self) -> None:
        await self._call(calls.Stop())

    async def invite(
        self,
        role: Literal["newbie", "searcher", "publisher", "admin"] = "publisher",
        *,
        supernode: bool = False,
        uses: int = 1,
        expires_in: int = calls.WEEK_S,
        replace: str | None = None,
        force: bool = False,
    ) -> str:
        call = calls.Invite(
            role=role, supernode=supernode, uses=uses, expires_in=expires_in, replace=replace, force=force
        )
        return (await self._call(call)).invite

    async def invites(self, *, all: bool = False) -> list[models.IssuedInvite]:
        return await self._call(calls.Invites(all=all))

    async def revoke_invite(self, id: str) -> models.IssuedInvite:
        return await self._call(calls.RevokeInvite(id=id))

    async def members(self) -> list[models.Member]:
        return await self._call(calls.Members())

    async def remove(self, peer: str, *, force: bool = False) -> models.Member:
        return await self._call(calls.Remove(peer=peer, force=force))

    async def set_role(self, peer: str, role: Literal["searcher", "publisher"]) -> models.Member:
        return await self._call(calls.SetRole(peer=peer, role=role))

    async def leave(self) -> models.Member:
        """Take this node out of the network, for good."""
        return await self._call(calls.Leave())

    async def add_supernode(self, peer: str, *, force: bool = False) -> models.Member:
        return await self._call(calls.Appoint(peer=peer, force=force))

    async def revoke_supernode(self, peer: str) -> models.Member:
        return await self._call(calls.Dismiss(peer=peer))

    async def network(self) -> models.Network:
        return await self._call(calls.Network())

    async def set(self, name: str, value: float | str) -> models.Network:
        """Change a network setting, for every member."""
        return await self._call(calls.Set(name=name, value=str(value)))

    async def doctor(self) -> list[models.Check]:
        return await self._call(calls.Doctor())

    async def shares(self) -> list[models.Share]:
        return await self._call(calls.Shares())

    async def onward(self) -> list[models.Share]:
        """The downloads that are shared onward."""
        return await self._call(calls.Onward())

    async def share(
        self,
        folder: PathLike,
        *,
        ignore: Sequence[str] | None = None,
        include: Sequence[str] | None = None,
        gitignore: bool | None = None,
    ) -> models.Share:
        """Returns once the folder or file is searchable. `include` names the likely secrets to share."""
        call = calls.Share(
            path=os.path.abspath(typed_path(folder)),
            ignore=None if ignore is None else list(ignore),
            include=None if include is None else list(include),
            gitignore=gitignore,
        )
        return await self._call(call)

    async def unshare(self, folder: PathLike) -> models.Share:
        return await self._call(calls.Unshare(path=os.path.abspath(typed_path(folder))))

    async def search(self, words: str, *, min_score: float | None = None) -> list[models.File]:
        return (await self._call(calls.Search(words=words, min_score=min_score))).files

    async def browse(self, peer: str) -> list[models.File]:
        return await self._call(calls.Browse(peer=peer))

    async def tree(self, peer: str, folder: str = "", *, start: int = 0) -> models.Branch:
        """What lies directly in one of a member's folders, a page at a time."""
        return await self._call(calls.Tree(peer=peer, folder=folder, start=start))

    async def get(
        self,
        what: str,
        *,
        to: PathLike | None = None,
        provider: str | None = None,
        min_score: float | None = None,
        wait: bool = True,
        dry_run: bool = False,
    ) -> models.Transfer:
        """Fetch a file, or fetch or update a folder. With `wait`, returns once that is done, or raises."""
        folder = None if to is None else os.path.abspath(typed_path(to))
        call = calls.Get(what=what, to=folder, provider=provider, min_score=min_score, dry_run=dry_run)
        transfer = await self._call(call)
        if wait and not dry_run and (transfer := await self.finished(transfer.id)).state != "done":
            raise Error(transfer.error or f"the transfer was {transfer.state}", transfer.state)
        return transfer

    async def choices(self, what: str, *, provider: str | None = None) -> models.Choices:
        """All that `get` could take these words to mean."""
        return await self._call(calls.Choices(what=what, provider=provider))

    async def transfer(self, id: str) -> models.Transfer:
        return await self._call(calls.Follow(id=id))

    async def finished(self, id: str) -> models.Transfer:
        """The transfer, once it has ended in any way or been paused."""
        while (transfer := await self._call(calls.Follow(id=id, wait=30))).state == "running":
            pass
        return transfer

    async def transfers(self) -> list[models.Transfer]:
        return await self._call(calls.Transfers())

    async def trace(self, id: str | None = None) -> models.Trace:
        """By the id of a transfer, a content or a ticket. Without one, of the newest ended transfer."""
        return await self._call(calls.Trace(id=id))

    async def cancel(self, id: str) -> models.Transfer:
        return await self._call(calls.Cancel(id=id))

    async def pause_transfer(self, id: str) -> models.Transfer:
        return await self._call(calls.Pause(id=id))

    async def resume_transfer(self, id: str) -> models.Transfer:
        """Also tries again one that failed or was cancelled."""
        return await self._call(calls.Resume(id=id))

    async def clear_transfers(self, id: str | None = None) -> list[models.Transfer]:
        """Forget an ended transfer, or all that are done or cancelled."""
        return await self._call(calls.Clear(id=id))

    async def uploads(self) -> list[models.Upload]:
        return await self._call(calls.Uploads())

    async def change_setting(self, name: str, value: int | str | None) -> models.Settings:
        """Of this node: `upload_limit`, `download_limit` or `downloads`."""
        return await self._call(calls.ChangeSetting(name=name, value=str(value)))

    async def rate(self, id: str, verdict: Literal["good", "bad", "undo"]) -> models.Rated:
        return await self._call(calls.Rate(id=id, verdict=verdict))

    async def peers(self) -> list[models.Peer]:
        return await self._call(calls.Peers())

    async def why(self, peer: str) -> models.Why:
        return await self._call(calls.Why(peer=peer))

    async def pardon(self, peer: str) -> models.Member:
        return await self._call(calls.Pardon(peer=peer))

    async def agents(self) -> list[models.Agent]:
        return await self._call(calls.Agents())

    async def rotate(self) -> models.Pseudonyms:
        """Replace this node's hiREP keys. Their standing passes to the new ones."""
        return await self._call(calls.Rotate())

    async def apply(self) -> models.Member:
        """As a newbie, ask the admins for admission."""
        return await self._call(calls.Apply())

    async def propose(
        self,
        action: Literal["admit", "elect", "depose"],
        peer: str,
        *,
        force: bool = False,
        unearned: bool = False,
    ) -> models.Member:
        return await self._call(calls.Propose(action=action, peer=peer, force=force, unearned=unearned))

    async def votes(self) -> list[models.Proposal]:
        return await self._call(calls.Proposals())

    async def vote(self, id: str, approve: bool, *, force: bool = False) -> models.Member:
        return await self._call(calls.Vote(id=id, approve=approve, force=force))

    async def complaints(self) -> list[models.Complaint]:
        return await self._call(calls.Complaints())

    async def export(self) -> list[models.Rating]:
        return await self._call(calls.Export())

    async def services(self) -> list[models.File]:
        return await self._call(calls.Services())

    async def call(self, service: str, data: bytes, *, provider: str | None = None) -> models.Answer:
        """If a provider fails the next is tried, so a request may be carried out more than once."""
        return await self._call(calls.Invoke(service=service, data=data, provider=provider))

    def offering(
        self,
        name: str,
        function: service.Function,
        *,
        concurrency: int = 4,
        timeout: float = 10,
        max_bytes: int = calls.MAX_CALL_BYTES,
    ) -> AbstractAsyncContextManager[None]:
        """Offer an async function from bytes to bytes as a service, for as long as the `async with` lasts."""
        terms = calls.Offer(name=name, concurrency=concurrency, timeout=timeout, max_bytes=max_bytes)
        return service.offering(self._call, terms, function)

    async def events(self) -> AsyncIterator[models.Event]:
        """From now until the daemon stops. The first is `listening`, after which none is missed."""
        async with self._request("GET", "/v1/events", None) as response:
            with suppress(aiohttp.ClientError):
                async for line in response.content:
                    if line.strip():
                        yield models.Event.model_validate_json(line)

    async def _call(self, call: calls.Call[calls.R]) -> calls.R:
        arguments = call.model_dump(mode="json", exclude_defaults=True)  # an older daemon knows fewer
        query = {name: str(value) for name, value in arguments.items() if call.method == "GET"}
        body = arguments if call.method == "POST" else None
        wait_s = None if isinstance(call, _SLOW) else ANSWER_WAIT_S
        async with self._request(call.method, call.route, wait_s, params=query, json=body) as response:
            return cast(calls.R, result_adapter(type(call)).validate_json(await response.read()))

    @asynccontextmanager
    async def _request(
        self, method: str, route: str, wait_s: float | None, **options: Any
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        control = find_control(self.home)
        self._http = self._http or aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))
        timeout = aiohttp.ClientTimeout(sock_connect=5, sock_read=wait_s)
        url, token = f"http://{control.address}{route}", {"Authorization": f"Bearer {control.token}"}
        try:
            async with self._http.request(
                method, url, headers=token, timeout=timeout, allow_redirects=False, **options
            ) as response:
                if response.status == 401:  # another daemon has taken the port since
                    raise not_running(self.home)
                if response.status == 400 and response.content_type == "text/plain":
                    raise too_long()
                if not response.ok:
                    failure = await response.json()
                    raise Error(failure["message"], failure["error"])
                yield response
        except aiohttp.SocketTimeoutError:
            raise no_answer(control) from None
        except aiohttp.ClientError:
            raise not_running(self.home) from None


@cache
def result_adapter(call: type[calls.Call[Any]]) -> TypeAdapter[Any]:
    return TypeAdapter(call.result)
