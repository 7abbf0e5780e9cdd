"""The UI's form for a run: a few settings with plain titles, and a list for the rest."""

import re
from collections.abc import Mapping
from typing import Any

from ...config import changed, choices, leaves
from ...settings import FLOWS, FlowSettings

_SECTIONS = {
    "final": "The final map",
    "acceptance": "Flights",
    "terrain": "Terrain",
    "input": "The delivery",
    "model": "What is known of the bodies",
    "grid": "Grids",
    "maps": "Maps",
    "filter": "Filter",
    "deconvolution": "Deconvolution",
    "seismic": "Traces",
    "logs": "Curves",
}
# What people change, in the order shown.
_SHOWN = {
    "ftg": {
        "final.density": "Terrain density",
        "final.height": "Level surface",
        "acceptance.exclude": "Leave out",
        "acceptance.keep": "Keep",
        "terrain.dem": "Elevation model",
        "input.crs": "Coordinate system",
        "grid.cell": "Cell size",
        "maps.colormap": "Colour scale",
    },
    "seismic": {
        "filter.method": "Method",
        "seismic.geometry": "Geometry",
        "deconvolution.method": "Kind",
        "deconvolution.wavelet": "Wavelet file",
    },
    "model": {
        "model.dense_min": "Least contrast of a dense body",
        "model.dense_max": "Greatest contrast of a dense body",
        "model.light_min": "Least contrast of a light body",
        "model.light_max": "Greatest contrast of a light body",
        "model.wells": "Wells",
    },
    "logs": {"logs.curves": "Curves to filter", "filter.method": "Method"},
}


def run_name(*words: str) -> str:
    return re.sub(r"[{}/%&<>]", "_", " ".join(filter(None, words)))


def given_settings(model: type[FlowSettings], parameters: Mapping[str, Any]) -> FlowSettings:
    return changed(model(**parameters.get("settings") or {}), parameters.get("changes") or ())


def _field(flow: str, key: str, title: str) -> dict[str, Any]:
    """With no type "null", which the form would offer as a choice. An empty field is unset."""
    field = dict(leaves(FLOWS[flow]))[key]
    shape: dict[str, Any] = {"type": "number" if "float" in str(field.annotation) else "string"}
    if field.default == ():
        shape = {"type": "array", "items": shape}
    options = choices(field)
    if options:
        shape["enum"] = options
    return {"title": title, "description": field.description, **shape}


def _in_order(properties: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    return {name: each | {"position": n} for n, (name, each) in enumerate(properties.items())}


def schema(flow: str, whole: Mapping[str, Any]) -> dict[str, Any]:
    """From the schema of all a flow's parameters. Settings that it leaves out keep their values."""
    sections: dict[str, dict[str, Any]] = {}
    for key, title in _SHOWN[flow].items():
        section, name = key.split(".")
        sections.setdefault(section, {})[name] = _field(flow, key, title)
    shown = {
        section: {
            "title": _SECTIONS[section],
            "type": "object",
            "properties": _in_order(fields),
            "required": [],
        }
        for section, fields in sections.items()
    }
    settings = {"title": "Settings", "type": "object", "properties": _in_order(shown)}
    titles = {
        "changes": "Other settings",
        "inputs": "Delivery",
        "out": "Destination",
        "settle": "Settling time",
    }
    rest = {name: whole["properties"][name] | {"title": title} for name, title in titles.items()}
    properties = _in_order({"settings": settings, **rest})
    return {"type": "object", "properties": properties, "required": ["inputs", "out"]}
