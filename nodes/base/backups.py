"""A node's backup: a zip file of its key, settings and databases. It blocks.

A backup appears whole or not at all. A restore checks all of it first, and keeps what it replaces.
"""

import json
import os
import shutil
import sqlite3
import tempfile
import time
import zipfile
import zlib
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from kith.locate import MEMBERSHIP_FILE, TOKEN_FILE
from nodes.base.home import KEY_FILE, Home
from nodes.base.settings import CONFIG_FILE
from overlay.database import read_only
from overlay.errors import LocalError
from overlay.system.files import cause_of, create_private, flush, flush_all

FORMAT = 1
MANIFEST = "kith-backup.json"  # comes first, so that a backup is known by its first bytes
_NAME_OFFSET = 30  # in a zip file, of its first entry
_DATABASES = ("ledger.db", "agent.db", "node.db")  # the last then has every act that the others rest on
_FILES = (KEY_FILE, CONFIG_FILE, TOKEN_FILE, MEMBERSHIP_FILE)  # without the last, a folder holds no node
_UNSOUND = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError)


class Restored(NamedTuple):
    made: int  # Unix seconds
    set_aside: Path | None  # the folder with what it replaced


def is_backup(head: bytes) -> bool:
    return head.startswith(b"PK") and head.startswith(MANIFEST.encode(), _NAME_OFFSET)


def back_up(home: Home, target: Path) -> None:
    """The daemon may be running. Only an earlier backup of this node is replaced."""
    home.membership()
    node = home.identity().id.hex()
    if os.path.lexists(target) and _node_in(target) != node:
        raise LocalError(f"{target} exists, and is no backup of this node; choose another name")
    try:
        with tempfile.TemporaryDirectory(prefix=".kith-backup-", dir=target.parent) as scratch:
            draft = Path(scratch, "draft")
            with (
                open(create_private(draft), "wb") as file,
                zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive,
            ):
                archive.writestr(
                    MANIFEST, json.dumps({"version": FORMAT, "id": node, "made": int(time.time())})
                )
                _add_files(archive, home.folder, Path(scratch))
            flush(draft)
            draft.replace(target)
        flush(target.parent)
    except (OSError, sqlite3.Error) as error:
        cause = cause_of(error) if isinstance(error, OSError) else str(error)
        raise LocalError(f"cannot back up to {target}: {cause}") from None


def _add_files(archive: zipfile.ZipFile, folder: Path, scratch: Path) -> None:
    for name in filter(lambda each: (folder / each).exists(), _DATABASES):
        os.close(create_private(scratch / name))
        with closing(read_only(folder / name)) as live, closing(sqlite3.connect(scratch / name)) as copy:
            live.backup(copy)
        archive.write(scratch / name, name)
        (scratch / name).unlink()
    for name in filter(lambda each: (folder / each).exists(), _FILES):
        archive.write(folder / name, name)


def _node_in(backup: Path) -> object:
    try:
        with zipfile.ZipFile(backup) as archive:
            return json.loads(archive.read(MANIFEST))["id"]
    except (OSError, *_UNSOUND):
        return None


def restore(home: Home, backup: Path) -> Restored:
    """Into an empty folder, or over the same node while its daemon is stopped."""
    try:
        with zipfile.ZipFile(backup) as archive:
            manifest = json.loads(archive.read(MANIFEST))
            if manifest["version"] > FORMAT:
                raise LocalError(f"{backup} was written by a newer Kith; upgrade Kith")
            with home.locked(), tempfile.TemporaryDirectory(prefix="restoring-", dir=home.folder) as scratch:
                unpacked = _unpack(archive, Home(Path(scratch)))
                if _is_another(home, manifest["id"]):
                    raise LocalError(f"{home.folder} holds another node; give another --home")
                return Restored(int(manifest["made"]), _swap(unpacked, home.folder))
    except OSError as error:
        raise LocalError(f"cannot restore from {backup}: {cause_of(error)}") from None
    except _UNSOUND:
        raise LocalError(f"{backup} is damaged, or was not made by `kith backup`") from None


def _unpack(archive: zipfile.ZipFile, scratch: Home) -> list[Path]:
    paths = [scratch.folder / name for name in (*_DATABASES, *_FILES) if name in archive.namelist()]
    for path in paths:
        with archive.open(path.name) as packed, open(create_private(path), "wb") as file:
            shutil.copyfileobj(packed, file)  # which checks its CRC
    if not {KEY_FILE, MEMBERSHIP_FILE} <= {path.name for path in paths}:
        raise zipfile.BadZipFile
    scratch.identity()
    scratch.membership()
    flush_all(paths)
    return paths


def _is_another(home: Home, node: str) -> bool:
    try:
        return home.identity().id.hex() != node
    except LocalError:  # its key is missing or damaged
        return False


def _swap(unpacked: list[Path], folder: Path) -> Path | None:
    """If it is cut short, the folder holds no node, and restoring again mends that."""
    names = [*reversed(_FILES), *(name + side for name in _DATABASES for side in ("", "-wal", "-shm"))]
    aside = None
    if old := [folder / name for name in names if (folder / name).exists()]:
        aside = Path(tempfile.mkdtemp(prefix=time.strftime("before-restore-%Y-%m-%d-"), dir=folder))
        for path in old:
            path.rename(aside / path.name)
    for path in unpacked:
        path.rename(folder / path.name)
    flush(folder)
    return aside
