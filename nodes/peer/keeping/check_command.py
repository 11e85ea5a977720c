"""The owner's check command. It gets the file's path as one argument, and no shell."""

import asyncio
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from nodes.base.settings import Settings
from overlay import awake
from overlay.system.programs import apart, kill_with_its_children
from protocols.rep import Grounds, Outcome

CHECKS_AT_ONCE = 4  # a virus scanner may take a gigabyte
PLACEHOLDER = "{}"
BAD_EXIT = 1  # as virus scanners and grep have it; any other failure is the command's own


class Finding(NamedTuple):
    outcome: Outcome
    grounds: Grounds
    remark: str | None = None


@dataclass
class CheckCommand:
    _settings: Settings
    _turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(CHECKS_AT_ONCE))

    @property
    def is_set(self) -> bool:
        return bool(self._settings.check)

    async def examine(self, path: Path) -> Finding:
        """For a file that matches its hashes."""
        if not self.is_set:
            return Finding("good", "hashes")
        async with self._turns:
            return await _examine(self._settings, path)


async def _examine(settings: Settings, path: Path) -> Finding:
    program, *given = settings.check
    arguments = [str(path) if word == PLACEHOLDER else word for word in given]
    if PLACEHOLDER not in given:
        arguments.append(str(path))
    try:
        status = await _run(os.path.expanduser(program), arguments, settings.check_timeout)
    except TimeoutError:
        return _unchecked(f"took more than {settings.check_timeout:g} s")
    except OSError as error:
        return _unchecked(f"could not be run ({error.strerror})")
    if status not in (0, BAD_EXIT):
        return _unchecked(f"ended with status {status}")
    return Finding("bad" if status else "good", "check")


def _unchecked(cause: str) -> Finding:
    return Finding("neutral", "check", f"was not checked: the check command {cause}")


async def _run(program: str, arguments: list[str], timeout_s: float) -> int:
    quiet = asyncio.subprocess.DEVNULL
    process = await asyncio.create_subprocess_exec(
        program, *arguments, stdin=quiet, stdout=quiet, stderr=quiet, **apart()
    )
    try:
        deadline = awake.now() + timeout_s
        while (left_s := deadline - awake.now()) > 0:
            with suppress(TimeoutError):
                return await asyncio.wait_for(process.wait(), left_s)
        raise TimeoutError
    finally:
        if process.returncode is None:
            kill_with_its_children(process.pid)
            await process.wait()
