"""The server's own pages: the index of deliveries, and the files that their runs published."""

import base64
import hmac
import io
import re
from datetime import UTC, datetime
from pathlib import Path

from PIL import Image
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from geoproc.plot.report import template

from ...runtime.publish import published_names
from ..runs.artifacts import pages
from ..state import kept_pages, register
from ..state.register import Listing

# A sandbox gives a page no origin, so that no script in it can use the API.
_HEADERS = {
    "Content-Security-Policy": "sandbox allow-scripts allow-downloads",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_THUMBNAIL = 320, 240
_MISSING = "There is no such result"


def _published(request: Request, name: str | None = None) -> Path | None:
    """Only what geoproc wrote there, and never through a link that leads out."""
    key = request.path_params["key"]
    entry = register.entry(key) if re.fullmatch(r"[0-9a-f]+", key) else None
    if not entry:
        return None
    name, folder = name or entry.preview, entry.folder.resolve()
    if name not in published_names(folder):
        return None
    path = (folder / name).resolve()
    return path if path.is_relative_to(folder) and path.is_file() else None


def _file(request: Request) -> Response:
    path = _published(request, request.path_params["name"])
    return FileResponse(path, headers=_HEADERS) if path else PlainTextResponse(_MISSING, 404)


def _kept(request: Request) -> Response:
    path = kept_pages.find(**request.path_params)
    return FileResponse(path, headers=_HEADERS) if path else PlainTextResponse(_MISSING, 404)


def _thumbnail(request: Request) -> Response:
    path = _published(request)
    if not path:
        return PlainTextResponse(_MISSING, 404)
    with Image.open(path) as image:
        image.thumbnail(_THUMBNAIL)
        buffer = io.BytesIO()
        image.convert("RGB").save(buffer, "JPEG", quality=80)
    return Response(buffer.getvalue(), media_type="image/jpeg", headers=_HEADERS)


def _index(request: Request) -> Response:
    groups: dict[tuple[Path, str], list[Listing]] = {}
    for entry in sorted(register.entries(), key=lambda entry: -entry.time):
        groups.setdefault((entry.destination, entry.delivery), []).append(entry)
    rows = [sorted(group, key=lambda entry: bool(entry.variant)) for group in groups.values()]

    def when(entry: Listing) -> str:
        return datetime.fromtimestamp(entry.time, UTC).strftime("%Y-%m-%d %H:%M UTC")

    page = template("deliveries.html").render(rows=rows, pages=pages, when=when)
    return HTMLResponse(page.encode("utf-8", "replace"))


def is_signed_in(headers: dict[bytes, bytes], password: str) -> bool:
    """As Prefect's API asks."""
    expected = b"Basic " + base64.b64encode(password.encode())
    return not password or hmac.compare_digest(headers.get(b"authorization", b""), expected)


app = Starlette(
    routes=[
        Route("/results/", _index),
        Route("/results/runs/{run}/{number:int}", _kept),
        Route("/results/{key}/thumbnail", _thumbnail),
        Route("/results/{key}/{name:path}", _file),
    ]
)
