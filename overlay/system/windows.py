"""The calls that only Windows has. The rest of this package imports it only there."""

# ruff: noqa: E402
import sys

assert sys.platform == "win32"

import asyncio
import msvcrt
import os
import socket
import winreg
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pywintypes
import win32api
import win32con
import win32file
import win32security

_HELD = (32, 33)  # a sharing violation, and a lock violation
_CALLER_LEFT = (64, 1236, 10053, 10054)
_MAX_PATH = 248  # of a folder; a file's is 12 more
_SHARING_ALL = win32file.FILE_SHARE_READ | win32file.FILE_SHARE_WRITE | win32file.FILE_SHARE_DELETE


@contextmanager
def _as_os_errors(location: str) -> Iterator[None]:
    try:
        yield
    except pywintypes.error as error:
        raise OSError(0, error.strerror, location, error.winerror) from None


def _open(location: str, sharing: int) -> Any:
    with _as_os_errors(location):
        return win32file.CreateFile(
            location, win32file.GENERIC_READ, sharing, None, win32file.OPEN_EXISTING, 0, None
        )


def open_to_read(location: str) -> int:
    return msvcrt.open_osfhandle(_open(location, _SHARING_ALL).Detach(), os.O_RDONLY | os.O_NOINHERIT)


class OpenForWriting:
    """The files that some program is writing. None can be opened on terms that forbid that."""

    def __contains__(self, location: object) -> bool:
        try:
            _open(str(location), _SHARING_ALL & ~win32file.FILE_SHARE_WRITE).Close()
        except OSError as error:
            return error.winerror in _HELD
        return False


def make_private(location: str) -> None:
    """For this user and the system alone. What is later made in a folder inherits that."""
    with _as_os_errors(location):
        token = win32security.OpenProcessToken(win32api.GetCurrentProcess(), win32con.TOKEN_QUERY)
        user = win32security.ConvertSidToStringSid(
            win32security.GetTokenInformation(token, win32security.TokenUser)[0]
        )
        rights = win32security.ConvertStringSecurityDescriptorToSecurityDescriptor(
            f"D:P(A;OICI;FA;;;{user})(A;OICI;FA;;;SY)", win32security.SDDL_REVISION_1
        )
        win32security.SetFileSecurity(location, win32security.DACL_SECURITY_INFORMATION, rights)


def cause_of(error: OSError) -> str | None:
    """Where Windows' own words would mislead."""
    if error.winerror in _HELD:
        return "another program has it open"
    longest = max(len(str(each or "")) for each in (error.filename, error.filename2))
    if longest >= _MAX_PATH and not _takes_long_paths():
        return "its path is too long; choose a folder with a shorter one, or turn on long paths in Windows"
    return None


def _takes_long_paths() -> bool:
    where = r"SYSTEM\CurrentControlSet\Control\FileSystem"
    with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, where) as key:
        return bool(winreg.QueryValueEx(key, "LongPathsEnabled")[0])
    return False


def is_hang_up(error: object) -> bool:
    return isinstance(error, OSError) and error.winerror in _CALLER_LEFT


class _Proactor(asyncio.IocpProactor):
    def accept(self, listener: socket.socket) -> "asyncio.Future[Any]":
        """asyncio would close the port for good when a caller hangs up before it is accepted."""
        accept_one = super().accept

        async def one_that_stays() -> Any:
            while True:
                try:
                    return await accept_one(listener)
                except OSError as error:
                    if not is_hang_up(error) or listener.fileno() < 0:
                        raise

        return asyncio.ensure_future(one_that_stays())


def new_event_loop() -> asyncio.AbstractEventLoop:
    return asyncio.ProactorEventLoop(_Proactor())
