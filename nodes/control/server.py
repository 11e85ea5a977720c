"""The control port. Every call needs the token, and no web page of another origin gets that far.

The pages' own files are the same for everyone and hold no data, so they need no token. Nor does a pass.
"""

import hmac
import inspect
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from functools import partial
from importlib.resources import files
from ipaddress import ip_address
from typing import Any, get_type_hints

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from kith.calls import Call
from kith.client import result_adapter
from kith.errors import Error
from nodes.control import openapi
from nodes.control.passes import Passes
from overlay.errors import KithError, Refused, Unreachable
from overlay.server import serving

log = structlog.get_logger()

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@asynccontextmanager
async def control_api(
    services: Iterable[object],
    sock: socket.socket,
    token: str,
    names: set[str],
    plain: Iterable[web.RouteDef] = (),
) -> AsyncIterator[None]:
    """Serves each method of `services` that takes a `call`, and the `plain` routes, which are not JSON.

    `names` are the host names, besides any IP address, by which this machine may be called.
    """
    passes = Passes(token)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not _is_own(request, names):
            return _error(403, "foreign-origin", "the control API answers only under its own address")
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        is_for_anyone = request.match_info.handler in (_page, passes.redeem)
        if not is_for_anyone and not hmac.compare_digest(offered, f"Bearer {token}".encode()):
            return _error(401, "no-token", "send the node's control.token as `Authorization: Bearer TOKEN`")
        try:
            return await handler(request)
        except web.HTTPException as error:
            return _error(error.status, "bad-request", f"{request.method} {request.path}: {error.reason}")
        except (KithError, Error) as error:
            return _failure(error)
        except Exception:
            log.exception("control call failed", route=request.path)
            return _error(500, "internal", "the daemon hit a bug; its log has the details")

    async def describe(request: web.Request) -> web.Response:
        return web.json_response(openapi.describe(list(operations)))

    async def secure(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    operations = {
        get_type_hints(method)["call"]: method
        for service in services
        for _, method in inspect.getmembers(service, inspect.ismethod)
        if "call" in method.__annotations__
    }
    app = web.Application(middlewares=[guard])
    app.on_response_prepare.append(secure)
    app.add_routes(
        [
            web.route(call.method, call.route, partial(_serve, call, method))
            for call, method in operations.items()
        ]
    )
    app.add_routes(
        [*plain, web.get("/v1/openapi.json", describe), web.get(r"/ui/{name:(?:[a-z]+\.[a-z]+)?}", _page)]
    )
    app.add_routes([web.post("/v1/pass", passes.issue), web.post("/ui/pass", passes.redeem)])
    async with serving(app, sock):
        yield


async def _page(request: web.Request) -> web.Response:
    name = request.match_info["name"] or "index.html"
    if not (file := files("nodes.control") / "ui" / name).is_file():
        raise web.HTTPNotFound
    return web.Response(body=file.read_bytes(), content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8")


async def _serve(
    kind: type[Call[Any]], operation: Callable[[Any], Awaitable[object]], request: web.Request
) -> web.Response:
    try:
        if kind.method == "GET":
            call = kind.model_validate(dict(request.query))
        else:
            call = kind.model_validate_json(await request.read() or b"{}")
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        cause = problem["msg"].replace("Input should be", "expected")
        return _error(400, "bad-request", f"{where or 'body'}: {cause}")
    return web.Response(
        body=result_adapter(kind).dump_json(await operation(call)), content_type="application/json"
    )


def _is_own(request: web.Request, names: set[str]) -> bool:
    """A name that we do not know could be an attacker's, pointed at this machine."""
    if request.headers.get("Origin", f"http://{request.host}") != f"http://{request.host}":
        return False
    try:
        host = request.url.host or ""
        return host in names or bool(ip_address(host))
    except ValueError:
        return False


def _failure(error: KithError | Error) -> web.Response:
    if isinstance(error, Refused):
        return _error(409, error.reason, str(error))
    if isinstance(error, Unreachable):
        return _error(503, "unreachable", str(error))
    return _error(400, "failed", str(error))


def _error(status: int, code: str, message: str) -> web.Response:
    return web.json_response({"error": code, "message": message}, status=status)
