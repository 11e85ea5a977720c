"""What an update replaces or deletes is kept for a while, in the node's folder. It blocks."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from nodes.peer.keeping import names

KEPT_DAYS = 30
_STAMP = "%Y-%m-%d_%H%M%S"


def folder_for(replaced: Path, transfer: str) -> Path:
    """One update's. Its name says when, since the files in it keep their own dates."""
    return replaced / f"{time.strftime(_STAMP)}_{transfer}"


def put_away(source: Path, folder: Path, place: str) -> None:
    """It never leaves its place before it is safe in the other."""
    folder.mkdir(parents=True, exist_ok=True)
    names.place(source, folder, place)
    os.utime(folder)


def expire(replaced: Path) -> None:
    with suppress(FileNotFoundError):
        for folder in list(replaced.iterdir()):
            with suppress(ValueError, OSError):  # the owner's own, or in use
                began = time.mktime(time.strptime(folder.name.rpartition("_")[0], _STAMP))
                if time.time() - max(began, folder.stat().st_mtime) > KEPT_DAYS * 86_400:
                    shutil.rmtree(folder)
