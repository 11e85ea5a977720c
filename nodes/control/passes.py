"""Passes, by which `kith ui` lets a browser in without showing the token on its command line.

A pass is good once, and briefly. Linux shows every user that command line, so there it is also good only
for the user who asked for it.
"""

import secrets
import time

from aiohttp import web

from overlay.system.network import user_calling

LIFE_S = 120  # a browser may be slow to start
MAX_PASSES = 16


class Passes:
    def __init__(self, token: str) -> None:
        self._token = token
        self._issued: dict[str, tuple[float, int | None]] = {}  # until when, and for which user

    async def issue(self, request: web.Request) -> web.Response:
        if len(self._issued) >= MAX_PASSES:
            del self._issued[next(iter(self._issued))]
        word = secrets.token_urlsafe(24)
        self._issued[word] = time.monotonic() + LIFE_S, _user_of(request)
        return web.json_response({"pass": word})

    async def redeem(self, request: web.Request) -> web.Response:
        word = request.query.get("pass", "")
        until, user = self._issued.get(word, (0, None))
        if time.monotonic() > until or user != _user_of(request):
            raise web.HTTPUnauthorized(reason="that pass has been used, or is too old")
        del self._issued[word]
        return web.json_response({"token": self._token})


def _user_of(request: web.Request) -> int | None:
    """Who owns the caller's end of this connection, if Linux can tell."""
    theirs, ours = (request.get_extra_info(end, ("", 0))[1] for end in ("peername", "sockname"))
    return user_calling(theirs, ours)
