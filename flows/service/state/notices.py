"""Notices of new results, warnings and failures, each sent once to each receiver."""

import logging
import time
from collections.abc import Callable
from functools import partial

import apprise
from prefect.blocks.abstract import NotificationBlock
from prefect.blocks.core import Block

from geoproc.errors import InputError

from ...settings import Notify
from ..runs.destinations import digest
from . import files
from .register import Listing

_KEPT = 86_400  # seconds for which a notice that cannot be sent is tried again


def _by_apprise(url: str, title: str, body: str) -> None:
    if not apprise.Apprise(url).notify(body, title, body_format=apprise.NotifyFormat.TEXT):
        raise ConnectionError("its receiver did not take it")


def _by_block(slug: str, title: str, body: str) -> None:
    block = Block.load(slug)
    if not isinstance(block, NotificationBlock):
        raise InputError(f"{slug} is not a notification block")
    with block.raise_on_failure():
        block.notify(body, title)  # type: ignore[unused-coroutine]


class Notices:
    """They wait in an outbox on disk, so a receiver that is down, or a restart, loses none."""

    def __init__(self, wanted: Notify) -> None:
        for number, url in enumerate(wanted.urls, 1):
            if not apprise.Apprise().add(url):  # which is not shown, as it may hold a secret
                raise InputError(
                    f"notify.urls: entry {number} is not an address that Apprise knows"
                )
        self.address, self._on = "", wanted.on
        self._senders: dict[str, Callable[[str, str], None]] = {
            **{digest(url): partial(_by_apprise, url) for url in wanted.urls},
            **{digest(slug): partial(_by_block, slug) for slug in wanted.blocks},
        }

    def tell(self, entry: Listing) -> None:
        name = " ".join(filter(None, [entry.name, entry.variant]))
        kinds = {"failures"} if entry.state == "failed" else {"results"}
        if entry.state == "done" and entry.warnings:
            kinds.add("warnings")
        if not kinds & set(self._on):
            return
        title = f"{name} failed" if "failures" in kinds else f"New results for {name}"
        title += ", with warnings" if "warnings" in kinds else ""
        lines = [entry.message, *(f"Warning: {warning}" for warning in entry.warnings[:20])]
        if entry.state == "done":
            lines.append(
                self.address + entry.link("report.html") if self.address else str(entry.folder)
            )
        for receiver in self._senders:
            notice = [
                receiver,
                time.time(),
                f"{entry.job}: {title}",
                "\n".join(filter(None, lines)),
            ]
            files.store(files.folder("outbox") / f"{time.time_ns()}-{receiver}.json", notice)

    def send(self) -> None:
        down = set[str]()
        for path in sorted(files.folder("outbox").glob("*.json")):
            receiver, since, title, body = files.load(path) or ("", 0, "", "")
            if time.time() - since > _KEPT:
                path.unlink()
            elif receiver in self._senders.keys() - down:
                try:
                    self._senders[receiver](title, body)
                    path.unlink()
                except Exception as error:
                    down.add(receiver)
                    logging.getLogger(__name__).warning("A notice will be sent later: %s", error)
