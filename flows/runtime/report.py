"""The stage that writes report.html, for every flow."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from geoproc.plot.report import Section, render

from .product import Product, published


def write_report(
    out: Path,
    title: str,
    summary: Sequence[str],
    warnings: Sequence[str],
    sections: Sequence[Section],
    drawn: Sequence[Product[Any]],
) -> None:
    """Pictures name outputs of the run; those that it did not make are left out."""
    files = {name: str(path) for product in drawn for name, path, _ in product.entry.outputs()}
    shown = []
    for section in sections:
        pictures = [
            picture._replace(file=files.get(picture.file, "")) for picture in section.pictures
        ]
        pictures = [picture for picture in pictures if picture.file or section.leads]
        if section.text or pictures or section.table:
            shown.append(section._replace(pictures=pictures))
    page = render(title, summary, warnings, shown)
    published(out, "report.html").write_text(page, "utf-8", "replace")
