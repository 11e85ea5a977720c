"""Answering a service's calls, in the program that offers it."""

import asyncio
import inspect
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, NoReturn

from kith import calls, models
from kith.errors import Error

log = logging.getLogger("kith.service")

RETRY_S = 0.5

Function = Callable[[bytes], Awaitable[bytes]]
Send = Callable[[calls.Call[Any]], Awaitable[Any]]


@asynccontextmanager
async def offering(send: Send, terms: calls.Offer, function: Function) -> AsyncIterator[None]:
    await send(terms)
    serving = asyncio.create_task(_serve(send, terms, function))
    try:
        yield
    finally:
        serving.cancel()
        await asyncio.wait([serving])
        with suppress(Error):
            await send(calls.Withdraw(name=terms.name))


async def _serve(send: Send, terms: calls.Offer, function: Function) -> NoReturn:
    async with asyncio.TaskGroup() as running:
        while True:
            try:
                if work := await send(calls.NextWork(name=terms.name)):
                    running.create_task(_answer(send, terms, function, work))
            except Error:  # the daemon is restarting, and will have forgotten us
                await asyncio.sleep(RETRY_S)
                with suppress(Error):
                    await send(terms)


async def _answer(send: Send, terms: calls.Offer, function: Function, work: models.Work) -> None:
    answer = calls.AnswerWork(name=terms.name, id=work.id)
    try:
        if not inspect.isawaitable(working := function(work.data)):
            raise TypeError("a service is an `async def` function")
        result = await asyncio.wait_for(working, terms.timeout)
        if not isinstance(result, bytes):
            raise TypeError(f"a service returns bytes, not {type(result).__name__}")
        answer = calls.AnswerWork(name=terms.name, id=work.id, data=result)
    except Exception:  # the user's code: its caller is told that it failed, and not why
        log.exception("the service %s failed", terms.name)
    with suppress(Error):
        await send(answer)
