"""What a run shows in the Prefect UI: its progress, its verdict, links and previews."""

import queue
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any

from prefect.artifacts import (
    create_image_artifact,
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)

from geoproc.plot.report import Row, cell, data_uri

from ...runtime.run import Outcome, Progress
from ..state import kept_pages
from ..state.register import Listing

_PAGES = {"report.html": "Report", "viewer.html": "Viewer", "comparison.html": "Comparison"}
_LAST_WORD = 5  # seconds that a finished run waits for its progress to be told


def _markdown(text: Any) -> str:
    """Users' text stays text."""
    words = " ".join(cell(text).split())
    escaped = re.sub(r"[!-%'-+\--/:;=?@\[-`{-~]", r"\\\g<0>", words)
    return re.sub("[<>&]", lambda found: f"&#{ord(found[0])};", escaped)


def _markdown_table(rows: Sequence[Row]) -> list[str]:
    if not rows:
        return []
    head, *body = (
        "| " + " | ".join(map(_markdown, cells)) + " |"
        for cells in (rows[0], *(row.values() for row in rows))
    )
    return [head, "|---" * len(rows[0]) + "|", *body]


@contextmanager
def progress_bar(name: str) -> Iterator[Progress]:
    """It is told on a thread of its own, so that a slow or dead server stops no run."""
    fractions = queue.SimpleQueue[float | None]()

    def tell() -> None:
        bar: Any = None
        for fraction in iter(fractions.get, None):
            with suppress(Exception):
                bar = bar or create_progress_artifact(
                    0.0, "progress", f"Progress of {_markdown(name)}"
                )
                update_progress_artifact(bar, 100 * fraction)

    teller = threading.Thread(target=copy_context().run, args=(tell,), daemon=True)
    teller.start()
    try:
        yield lambda fraction, doing: fractions.put(fraction)
    finally:
        fractions.put(None)
        teller.join(_LAST_WORD)


def pages(entry: Listing) -> dict[str, str]:
    """The links to those that it has, by title."""
    return {
        title: entry.link(file) for file, title in _PAGES.items() if (entry.folder / file).is_file()
    }


def show_verdict(verdict: Sequence[str], out: Path) -> None:
    text = "\n\n".join(map(_markdown, verdict))
    create_markdown_artifact(text, "acceptance", f"The flights of {_markdown(out.name)}")


def _links(links: Mapping[str, str]) -> str:
    return " · ".join(f"[{_markdown(title)}]({link})" for title, link in links.items())


def show(outcome: Outcome, out: Path, entry: Listing | None, run: object) -> None:
    """With an `entry`, the server offers the run's pages, and they are linked."""
    own, latest = "", ""
    if entry:
        own = _links(kept_pages.keep(run, outcome, out))
        latest = "The latest: " + _links(pages(entry) | {"All deliveries": "/results/"})
    notes = [
        *outcome.failures,
        *outcome.warnings[:50],
        *outcome.summary[:50],
        f"Results are in {out}",
    ]
    notes = list(dict.fromkeys([*outcome.verdict, *notes]))
    text = [
        own and f"As of this run: {own}",
        "",
        latest,
        "",
        *(f"- {_markdown(line)}" for line in notes),
        "",
        *_markdown_table(outcome.quality[:100]),
    ]
    create_markdown_artifact(
        "\n".join(text), "quality", f"The verdict, the report and QC of {_markdown(out.name)}"
    )
    captions = {
        p.file: p.caption
        for section in outcome.sections
        if not (section.leads or section.answers)
        for p in section.pictures
    }
    for number, name in enumerate(outcome.previews[:3], 1):
        caption = _markdown(f"{out.name}: {captions.get(name, name)}")
        create_image_artifact(data_uri(out / name, 1000), f"preview-{number}", caption)
