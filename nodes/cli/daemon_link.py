"""Calls to the running daemon, with the standard library alone, so that a command starts quickly."""

import json
import time
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from kith.errors import Error, NotRunning
from kith.locate import (
    ANSWER_WAIT_S,
    find_control,
    home_folder,
    no_answer,
    not_running,
    older_daemon,
    too_long,
)
from overlay.system.files import is_locked

START_WAIT_S = 15  # for a daemon that has its folder but no control port yet
GLANCE_S = 3
POLL_S = 0.05


class Daemon:
    def __init__(self, home: Path | None) -> None:
        self.home = home_folder(home)

    def get(self, route: str, *, slow: bool = False, **arguments: object) -> Any:
        query = urlencode(_given(arguments), errors="replace")
        return self._patiently("GET", f"/v1/{route}?{query}", None, None if slow else ANSWER_WAIT_S)

    def post(self, route: str, *, slow: bool = False, **arguments: object) -> Any:
        try:
            body = json.dumps(_given(arguments), ensure_ascii=False).encode()
        except UnicodeEncodeError:
            raise Error("a name given is not valid UTF-8; rename it, or choose another") from None
        return self._patiently("POST", f"/v1/{route}", body, None if slow else ANSWER_WAIT_S)

    def glance(self, route: str) -> Any:
        """With no wait for a daemon that is starting, and little for one that is busy."""
        try:
            return self._call("GET", f"/v1/{route}", None, GLANCE_S)
        except Error:
            raise not_running(self.home) from None

    def is_alive(self) -> bool:
        """Whether some process holds the folder's lock."""
        return is_locked(self.home / "lock")

    def _patiently(self, method: str, target: str, body: bytes | None, timeout_s: float | None) -> Any:
        deadline = time.monotonic() + START_WAIT_S
        while True:
            try:
                return self._call(method, target, body, timeout_s)
            except NotRunning:
                if not self.is_alive() or time.monotonic() > deadline:
                    raise
            time.sleep(POLL_S)

    def _call(self, method: str, target: str, body: bytes | None, timeout_s: float | None) -> Any:
        control = find_control(self.home)
        connection = HTTPConnection(control.address, timeout=timeout_s)
        try:
            connection.request(method, target, body, {"Authorization": f"Bearer {control.token}"})
            response = connection.getresponse()
            if response.status == 400 and response.headers.get_content_type() == "text/plain":
                raise too_long()
            answer = json.loads(response.read())
        except TimeoutError:
            raise no_answer(control) from None
        except (OSError, HTTPException, ValueError):
            raise not_running(self.home) from None
        finally:
            connection.close()
        if response.status == 401:  # another daemon has taken the port since
            raise not_running(self.home)
        if response.status == 404 and answer["error"] == "bad-request":
            raise older_daemon()
        if response.status != 200:
            raise Error(answer["message"], answer["error"])
        return answer


def _given(arguments: dict[str, object]) -> dict[str, object]:
    return {name: value for name, value in arguments.items() if value is not None}
