"""The control port. Every request needs the token, and no web page of another origin gets that far."""

import hmac
import inspect
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from ipaddress import ip_address
from typing import Any, get_type_hints

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from kith.calls import Call
from kith.client import result_adapter
from nodes.control.operations import Operations
from overlay.errors import KithError, Refused, Unreachable
from overlay.server import serving

log = structlog.get_logger()


@asynccontextmanager
async def control_api(
    operations: Operations, sock: socket.socket, token: str, names: set[str]
) -> AsyncIterator[None]:
    """`names` are the host names, besides any IP address, by which this machine may be called."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not _is_own(request, names):
            return _error(403, "foreign-origin", "the control API answers only under its own address")
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(offered, f"Bearer {token}".encode()):
            return _error(401, "no-token", "send the node's control.token as `Authorization: Bearer TOKEN`")
        try:
            return await handler(request)
        except web.HTTPException as error:
            return _error(error.status, "bad-request", f"{request.method} {request.path}: {error.reason}")
        except KithError as error:
            return _failure(error)
        except Exception:
            log.exception("control call failed", route=request.path)
            return _error(500, "internal", "the daemon hit a bug; its log has the details")

    app = web.Application(middlewares=[guard])
    for name, operation in inspect.getmembers(operations, inspect.ismethod):
        if not name.startswith("_"):
            call = get_type_hints(operation)["call"]
            app.router.add_route(call.method, call.route, partial(_serve, call, operation))
    async with serving(app, sock):
        yield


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
        where, cause = (
            ".".join(map(str, problem["loc"])),
            problem["msg"].replace("Input should be", "expected"),
        )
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


def _failure(error: KithError) -> web.Response:
    if isinstance(error, Refused):
        return _error(409, error.reason, str(error))
    return (
        _error(503, "unreachable", str(error))
        if isinstance(error, Unreachable)
        else _error(400, "failed", str(error))
    )


def _error(status: int, code: str, message: str) -> web.Response:
    return web.json_response({"error": code, "message": message}, status=status)
