"""One self-contained page. Every value is escaped, so users' text stays text."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from PIL import Image

Row = Mapping[str, str | float | None]  # keyed by heading


class Picture(NamedTuple):
    file: str
    caption: str
    wide: bool = False


class Section(NamedTuple):
    title: str
    text: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    table: Sequence[Row] = ()
    links: Sequence[str] = ()  # files beside the page
    leads: bool = False  # it opens the page, with each caption as text beside its picture


def data_uri(path: str | Path, width: int = 1700) -> str:
    with Image.open(path) as file:
        image = file.convert("RGB")
    image.thumbnail((width, 2 * width))
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=85, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode()


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return "none" if value is None else f"{value:,}" if type(value) is int else str(value)


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"data_uri": data_uri, "cell": cell}
    return environment.from_string(resources.files(__package__).joinpath(name).read_text("utf-8"))


def render(
    title: str, summary: Sequence[str], warnings: Sequence[str], sections: Sequence[Section]
) -> str:
    said = {
        picture.caption for section in sections if section.leads for picture in section.pictures
    }
    rest = [line for line in summary if line not in said]
    return template("report.html").render(
        title=title, summary=rest, warnings=warnings, sections=sections
    )
