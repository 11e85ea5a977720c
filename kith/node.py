"""One process of a cluster, and the client that drives it."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from kith import calls, models
from kith.client import Client
from kith.errors import Error, NotRunning
from kith.processes import POLL_S, Life, Starter

START_S = 60  # many processes may be starting on few cores
STOP_S = 10


class Node(Client):
    """Made by a `Cluster`. Its process ends when the program that started it does, however that ends."""

    def __init__(
        self,
        starter: Starter,
        folder: Path,
        name: str,
        invite: str | None,
        misbehave: Sequence[str],
        settings: Mapping[str, object],
    ) -> None:
        super().__init__(folder / "home")
        self.name = name
        self.id = ""  # as of the last `status`; a whitewasher changes it
        self.misbehave = tuple(misbehave)
        self.shared = folder / "shared"
        self.downloads = folder / "downloads"
        self.log = folder / "log.jsonl"
        self.settings = {"listen": "127.0.0.1:0", "downloads": str(self.downloads), **settings}
        self._invite = invite
        self._starter = starter
        self._life: Life | None = None
        self.shared.mkdir(parents=True)

    @property
    def pid(self) -> int | None:
        """None unless it is running."""
        return self._life.pid if self._life and not self._life.ending.done() else None

    async def start(self, *, wait: bool = True) -> None:
        """Start the process, with `settings` as they are now. Without `wait` it may have no supernode yet."""
        if self.pid:
            raise Error(f"{self.name} is running already")
        orders = {
            "home": str(self.home),
            "name": self.name,
            "invite": self._invite,
            "shared": str(self.shared),
            "ring": str(self.shared.parent.parent / "ring"),
            "misbehave": self.misbehave,
            "settings": self.settings,
        }
        self._life = await self._starter.spawn(orders, self.log)
        deadline = asyncio.get_running_loop().time() + START_S
        while self.pid and asyncio.get_running_loop().time() < deadline:
            with suppress(NotRunning):
                if (await self.status()).ready or not wait:
                    return
            await asyncio.sleep(POLL_S)
        await self.kill()
        last_words = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise Error(f"{self.name} did not get ready: {last_words}")

    async def status(self) -> models.Status:
        status = await super().status()
        self.id = status.id
        return status

    async def stop(self) -> None:
        """End the process in good order, and wait for that."""
        try:
            if self._life and self.pid:
                self._life.ask_to_stop()
                self.resume()
                await asyncio.wait([self._life.ending], timeout=STOP_S)
        finally:
            await self.kill()

    async def kill(self) -> None:
        """End the process with no warning."""
        self._tell(psutil.Process.kill)
        if self._life:
            await asyncio.wait([self._life.ending])
        await self.close()

    async def restart(self) -> None:
        await self.stop()
        await self.start()

    def pause(self) -> None:
        """Freeze the process: its ports stay open and it answers nothing."""
        self._tell(psutil.Process.suspend)

    def resume(self) -> None:
        self._tell(psutil.Process.resume)

    async def turn(self, *misbehave: str) -> None:
        """Change how the node behaves, from now on. With no argument it turns honest."""
        self.misbehave = tuple((await self._call(calls.Switch(misbehave=list(misbehave)))).misbehave)

    def _tell(self, order: Callable[[psutil.Process], None]) -> None:
        if self._life:
            self._life.tell(order)

    async def publish(self, files: Mapping[str, bytes]) -> models.Share:
        """Write files, by relative path, into `shared`, and share that folder."""
        for path, data in files.items():
            (self.shared / path).parent.mkdir(parents=True, exist_ok=True)
            (self.shared / path).write_bytes(data)
        return await self.share(self.shared)
