"""One self-contained page. Every value is escaped, so users' text stays text."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from PIL import Image

from .._cores import side_by_side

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
    leads: bool = False  # each caption is text beside its picture
    answers: Mapping[str, str] = {}  # by their questions; they fill the first screen, by a picture
    warnings: Sequence[str] = ()
    folded: bool = False


def data_uri(path: str | Path, width: int = 1700) -> str:
    with Image.open(path) as file:
        image = file.convert("RGB")
    image.thumbnail((width, 2 * width))
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=85, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode()


def _plainly(value: float) -> str:
    """To three figures, with no exponent unless it is tiny or vast."""
    if math.isnan(value):
        return "not measured"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.10g}" if abs(rounded) < 1e9 else f"{rounded:g}"


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else _plainly(value)
    return "none" if value is None else f"{value:,}" if type(value) is int else str(value)


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"cell": cell}
    return environment.from_string(resources.files(__package__).joinpath(name).read_text("utf-8"))


def render(
    title: str, summary: Sequence[str], warnings: Sequence[str], sections: Sequence[Section]
) -> str:
    said = {
        picture.caption for section in sections if section.leads for picture in section.pictures
    }
    rest = [line for line in summary if line not in said]
    opening = list(sections[:1]) if sections and (sections[0].leads or sections[0].answers) else []
    sections = list(sections[len(opening) :])
    if opening and opening[0].answers:  # the rest of the summary is about the processing
        sections, rest = [*sections, Section("The run in brief", rest, folded=True)], []
    files = list({p.file for s in (*opening, *sections) for p in s.pictures if p.file})
    images = dict(zip(files, side_by_side(partial(data_uri, file) for file in files), strict=True))
    page = {"title": title, "summary": rest, "warnings": warnings, "images": images}
    return template("report.html").render(**page, opening=opening, sections=sections)
