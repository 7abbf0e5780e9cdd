"""The viewer: one page that holds its data and plotly.js, so that it opens offline."""

import base64
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr
from plotly.offline import get_plotlyjs

from .._arrays import Array
from .._deflate import deflated
from ..ftg.interpret.lineaments import Lineament
from ..ftg.interpret.sources import Source
from ..ftg.lines.survey import Layout
from ..ftg.tensor import measured_names
from ..io.crs import describe_crs
from .colours import COLORMAPS, Style, colormap
from .maps import paths_of, unit_of
from .report import template

_NODES = 250_000  # of a grid, and
_SAMPLES = 150_000  # of the lines: a larger survey is thinned to keep the page quick to open
_CELLS, _CELL_STEPS = 1_500_000, 250  # of a model, which is only ever shown in colours
_STEPS = 16_000  # between a layer's least and greatest values; the next one up means "missing"


def _packed(values: Array, count: int = _STEPS) -> dict[str, Any]:
    """As 16-bit steps, differenced and deflated."""
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 1.0)
    step = (high - low) / count or 1.0
    steps = np.where(known, np.round((values - low) / step), _STEPS + 1).astype("<u2").ravel()
    changes = np.diff(steps, prepend=steps.dtype.type(0)).astype("<u2")
    text = base64.b64encode(deflated(changes.tobytes(), 2)).decode()
    return {"low": float(low), "step": float(step), "missing": _STEPS + 1, "data": text}


def thinned(grids: xr.Dataset) -> xr.Dataset:
    """A copy with no more nodes than the page takes."""
    every = slice(None, None, int(np.sqrt(grids.easting.size * grids.northing.size / _NODES)) + 1)
    return grids.isel(easting=every, northing=every).copy(deep=True)


def model_layers(model: xr.Dataset) -> xr.Dataset:
    return thinned(model[["predicted", "residual", "depth_of_investigation"]])


def _layer(grids: xr.Dataset, name: str) -> dict[str, Any]:
    grid, sigma = grids[name], grids.get(f"{name}_sigma")
    terrain = grids.get(f"terrain_{name}") if "removed_density" in grids.attrs else None
    if terrain is not None and name == "gz":  # which is shown about its mean
        terrain = terrain - terrain.mean()
    return {
        "terrain": None if terrain is None or "_sigma" in name else _packed(terrain.values),
        "unit": unit_of(grid),
        "corner": [float(grid.easting[0]), float(grid.northing[0])],
        "cell": float(grids.easting[1] - grids.easting[0]),
        "shape": grid.shape,
        "values": _packed(grid.values),
        "sigma": None if sigma is None else _packed(sigma.values),
    }


def _lines(raw: xr.Dataset, filtered: xr.Dataset) -> dict[str, Any]:
    layout = Layout(filtered)
    kept = [line.rows[:: len(layout.rows) // _SAMPLES + 1] for line in layout.lines]
    rows, names = np.concatenate(kept), measured_names(filtered)
    return {
        "names": [line.label for line in layout.lines],
        "paths": [path.round().tolist() for path in paths_of(layout)],
        "starts": np.cumsum([0, *map(len, kept)]).tolist(),
        "distance": _packed(filtered.distance.values[rows]),
        "raw": {name: _packed(raw[name].values[rows]) for name in names},
        "filtered": {name: _packed(filtered[name].values[rows]) for name in names},
    }


def _model(model: xr.Dataset) -> dict[str, Any]:
    every = slice(None, None, int(np.sqrt(model.density.size / _CELLS)) + 1)
    cells = model.isel(easting=every, northing=every)
    return {
        "corner": [float(cells.easting[0]), float(cells.northing[0])],
        "cell": float(cells.easting[1] - cells.easting[0]),
        "shape": cells.density.shape[1:],
        "elevation": cells.elevation.values.tolist(),
        "density": _packed(cells.density.values, _CELL_STEPS),
        "probability": _packed(cells.probability.values, _CELL_STEPS),
        "outlines": model.body_outline.values.round().tolist(),
        "surfaces": model.body_surface.values.round().tolist(),
        "contrasts": model.body_contrast.values.tolist(),
    }


def render_viewer(
    title: str,
    grids: Mapping[str, xr.Dataset],
    lines: tuple[xr.Dataset, xr.Dataset],
    sources: Sequence[Source],
    lineaments: Sequence[Lineament],
    style: Style,
    model: xr.Dataset | None = None,
) -> str:
    """`grids` are `thinned` groups of layers, by name. `lines` are raw, and then filtered."""
    first = next(iter(grids))
    layers = [
        {"name": f"{group}: {name}"} | _layer(data, name)
        for group, data in grids.items()
        for name in map(str, data.data_vars)
        if not (name.endswith("_sigma") or name.startswith("terrain_"))
        or (name in ("tzz_sigma", "terrain_tzz") and group == first)
    ]
    ramp = np.linspace(0, 1, 64)
    data = {
        "layers": layers,
        "model": None if model is None else _model(model),
        "density": grids[first].attrs.get("removed_density"),
        "lines": _lines(*lines),
        "features": [(f.kind, f.points.tolist(), f.label) for f in style.features],
        "sources": [source.model_dump() for source in sources],
        "lineaments": [lineament.model_dump() for lineament in lineaments],
        "colours": {name: colormap(name)(ramp, bytes=True)[:, :3].tolist() for name in COLORMAPS},
        "cyclic": colormap("romaO")(ramp, bytes=True)[:, :3].tolist(),
        "style": {"colours": style.colormap, "clip": style.clip, "shading": style.shading},
    }
    files = (
        resources.files(__package__).joinpath(name) for name in ("viewer_model.js", "viewer.js")
    )
    script = "\n".join(file.read_text("utf-8") for file in files)
    page = {"title": title, "crs": describe_crs(style.crs), "data": data, "script": script}
    return template("viewer.html").render(plotly=get_plotlyjs(), **page)
