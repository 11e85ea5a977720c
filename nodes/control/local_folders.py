"""This machine's folders, for the dashboard's picker. It blocks."""

import os
from pathlib import Path

import platformdirs

from kith import models
from overlay.errors import LocalError
from overlay.system.paths import drives

MAX_SHOWN = 2000


def look(path: str | None) -> models.LocalFolder:
    """A folder that is not there yet, as the download folder may not be, gives the nearest that is."""
    asked = Path(os.path.abspath(path)) if path else Path.home()
    folder = next((each for each in (asked, *asked.parents) if os.path.isdir(each)), asked)
    try:
        inner = _folders_in(folder)
    except OSError as error:
        raise LocalError(f"cannot open {folder}: {error.strerror}") from None
    return models.LocalFolder(
        path=str(folder),
        parent=None if folder.parent == folder else str(folder.parent),
        folders=[models.Place(name=each.name, path=str(each)) for each in inner[:MAX_SHOWN]],
        left_out=len(inner[MAX_SHOWN:]),
        places=_places(),
    )


def make(parent: str, name: str) -> models.LocalFolder:
    if name in ("", "..") or name != Path(name).name or "\0" in name:
        raise LocalError(f"{name!r} cannot be a folder's name")
    try:
        Path(parent, name).mkdir(exist_ok=True)
    except OSError as error:
        raise LocalError(f"cannot make {name} in {parent}: {error.strerror}") from None
    return look(os.path.join(parent, name))


def _folders_in(folder: Path) -> list[Path]:
    """Without hidden ones, and those whose names are not text."""
    names = (name for name in os.listdir(folder) if not name.startswith(".") and name.isprintable())
    return [folder / name for name in sorted(names, key=str.casefold) if os.path.isdir(folder / name)]


def _places() -> list[models.Place]:
    usual = [platformdirs.user_documents_path(), platformdirs.user_downloads_path()]
    usual += [platformdirs.user_music_path(), platformdirs.user_pictures_path()]
    found = (each for each in dict.fromkeys([*usual, *map(Path, drives())]) if os.path.isdir(each))
    others = [
        models.Place(name=each.name or str(each), path=str(each)) for each in found if each != Path.home()
    ]
    return [models.Place(name="Home", path=str(Path.home())), *others]
