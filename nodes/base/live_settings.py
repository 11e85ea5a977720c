"""The settings that can be changed while the daemon runs.

Such a change lasts across restarts, until the same setting is given another value at the start.
"""

import json
import os

from pydantic import TypeAdapter, ValidationError

from kith import models
from kith.locate import typed_path
from nodes.base.node_db import Fact
from nodes.base.settings import MIN_RATE, Rate, Settings
from overlay.database import Database
from overlay.errors import LocalError

Value = int | str | None


class LiveSettings:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._stored = db, Fact[bytes](db, "live settings")
        self._at_start: dict[str, Value] = {
            "upload_limit": settings.upload_limit,
            "download_limit": settings.download_limit,
            "downloads": str(settings.downloads),
        }
        stored = json.loads(self._stored.get() or b"{}")  # by name: the value at the start, and the new one
        self._changed: dict[str, Value] = {
            name: value for name, (replaced, value) in stored.items() if self._at_start.get(name) == replaced
        }
        self.now = self._view()

    async def set(self, name: str, text: str) -> None:
        if name not in self._at_start:
            raise LocalError(f"only {', '.join(self._at_start)} can be changed while the daemon runs")
        changed = self._changed | {name: _folder(text) if name == "downloads" else _limit(name, text)}
        stored = {each: (self._at_start[each], value) for each, value in changed.items()}
        self._stored.set(json.dumps(stored).encode())
        self._changed = changed
        self.now = self._view()
        await self._db.sync()

    def _view(self) -> models.Settings:
        return models.Settings.model_validate(self._at_start | self._changed)


def _limit(name: str, text: str) -> int | None:
    if text.strip().lower() in ("", "0", "none", "off"):
        return None
    try:
        limit: int = TypeAdapter(Rate).validate_python(text.strip())
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "greater_than_equal":
            cause = f"the lowest limit is {MIN_RATE // 1000} kB a second"
        raise LocalError(f"{name} cannot be {text!r}: {cause}") from None
    return limit


def _folder(text: str) -> str:
    path = str(typed_path(text))
    if "\0" in path or not (os.path.isabs(path) and os.path.isdir(path)):
        raise LocalError(f"downloads cannot be {text!r}: that is not the whole path of a folder")
    if not os.access(path, os.W_OK):
        raise LocalError(f"downloads cannot be {text!r}: this user may not write there")
    return path
