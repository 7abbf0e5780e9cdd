"""Repeating a request that met a busy database.

SQLite refuses at once a transaction that has read, and would write beside another. Prefect answers
503, which its Python client takes as a call to try again, but its UI does not: a rerun is lost.
"""

import asyncio
import random
from typing import Any

_TRIES = 12
_FIRST_WAIT, _LONGEST_WAIT = 0.05, 2.0  # seconds
_BUSY = 503


async def _answered(app: Any, scope: Any, received: list[Any], receive: Any, send: Any) -> bool:
    """Unless it was busy. `received` keeps the request's messages for the next try."""
    replay, busy = received.copy(), False

    async def receiving() -> Any:
        if replay:
            return replay.pop(0)
        received.append(await receive())
        return received[-1]

    async def sending(message: Any) -> None:
        nonlocal busy
        busy |= message.get("status") == _BUSY
        if not busy:
            await send(message)

    try:
        await app(dict(scope), receiving, sending)
    except Exception:  # it is raised again after the answer, for the server's log
        if not busy:
            raise
    return not busy


async def with_retries(app: Any, scope: Any, receive: Any, send: Any) -> None:
    received: list[Any] = []
    for number in range(_TRIES):
        if await _answered(app, scope, received, receive, send):
            return
        await asyncio.sleep(random.random() * min(_FIRST_WAIT * 2**number, _LONGEST_WAIT))
    await send({"type": "http.response.start", "status": _BUSY})
    await send({"type": "http.response.body"})
