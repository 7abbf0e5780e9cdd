"""The tasks that write and draw a density model, and what a run says of it."""

from typing import Any

import xarray as xr

from geoproc import ftg
from geoproc.ftg.grids.windows import Grids
from geoproc.ftg.maps.state import CORRECTED, state_of
from geoproc.io import density as files
from geoproc.plot import density as plots
from geoproc.plot.figure import save
from geoproc.plot.report import Picture, Row, Section
from geoproc.results import Record, stated

from ..ftg.settings import Model
from ..ftg.shortlist import shape_of
from ..ftg.style import MapStyle
from ..runtime.cache import published
from ..runtime.task import cached_task

_MEANING = (
    "Each body has one density and a natural shape. Many such bodies fit the survey, since a thin, "
    "dense one gives much the same field as a thick, lighter one. Each figure is that of the "
    "likeliest, and ± is the others' spread about it: the truth should lie within twice that. The "
    "spread is itself rough, by up to a factor of two or three. A thick stock or pipe tends to "
    "come out too shallow and light, and any body that lies outside its range is most likely "
    "deeper and heavier. Bounds on the contrast, or a well, would narrow it."
)


class Modelled(Record):
    cells: list[int]  # up, north and east
    residual_rms: float  # of Tzz, in Eötvös
    depth_of_investigation: float  # m, the median
    bodies: list[dict[str, Any]]
    warnings: list[str]


@cached_task("write model.nc")
def write_model(model: xr.Dataset) -> Modelled:
    ftg.write(model, published("model.nc"))
    files.write_bodies(model, published("bodies.csv"), published("bodies.geojson"))
    return Modelled(
        cells=list(model.density.shape),
        residual_rms=float(model.residual.std()),
        depth_of_investigation=float(
            model.depth_of_investigation.where(model.observed.notnull()).median()
        ),
        bodies=files.bodies_table(model).to_dict("records"),
        warnings=model.warnings.splitlines(),
    )


@cached_task("export the model as {form}")
def export_model(model: xr.Dataset, form: str) -> None:
    if form == "ubc":
        files.write_ubc(model, published("export/model.msh"), published("export/model.den"))
    else:
        files.write_vtk(model, published("export/model.vti"))


@cached_task("draw the model")
def draw_model(model: xr.Dataset, final: Grids, style: MapStyle) -> None:
    grids = final.overview(["tzz"])
    save(
        published("maps/bodies.png"),
        plots.bodies_map,
        grids.tzz,
        model,
        style.full,
        state_of(grids.attrs),
    )
    for name, draw in ("slices", plots.depth_slices), ("fit", plots.fit_maps):
        path = published(f"maps/model_{name}.png")
        save(path, draw, model, style.plain, dpi=105, state=CORRECTED)
    for rank in model.body.values.tolist():
        save(published(f"maps/section_{rank}.png"), plots.section, model, rank, state=CORRECTED)


def write_all(model: Any, final: Any, style: Any, settings: Model) -> Any:
    """Returns the future of a `Modelled`."""
    for form in settings.formats:
        export_model.submit(model, form)
    draw_model.submit(model, final, style)
    return write_model.submit(model)


def _stated(body: dict[str, Any], name: str, unit: float = 1.0) -> str:
    return stated(body[name] / unit, body[f"{name}_sigma"] / unit)


def _row(body: dict[str, Any]) -> Row:
    return {
        "Body": body["rank"],
        "Easting": f"{body['easting']:.0f}",
        "Northing": f"{body['northing']:.0f}",
        "Top, m deep": _stated(body, "top"),
        "Base, m deep": _stated(body, "base"),
        "Size, m": f"{round(body['length'], -1):,.0f} × {round(body['width'], -1):,.0f}",
        "Dip, °": _stated(body, "dip"),
        "Contrast, g/cm³": _stated(body, "contrast"),
        "Excess mass, Mt": _stated(body, "mass", 1e6),
        "Could be terrain": "yes" if body["terrain_suspect"] else "no",
    }


def described(body: dict[str, Any]) -> str:
    return (
        f"Body {body['rank']} is {'dense' if body['mass'] > 0 else 'light'}, and {shape_of(body)}. "
        f"Its centre is {_stated(body, 'depth')} m deep, and its excess mass "
        f"{_stated(body, 'mass', 1e6)} million tonnes."
    ) + " The terrain could explain it." * body["terrain_suspect"]


def verdict(found: Modelled) -> str:
    count = len(found.bodies)
    if not count:
        return "No body stands out from the noise and the geology around it."
    return (
        f"The model has {count} {'bodies' if count > 1 else 'body'}. {described(found.bodies[0])}"
    )


def sections(found: Modelled, with_sections: bool = True) -> list[Section]:
    cuts = [Picture(f"maps/section_{body['rank']}.png", described(body)) for body in found.bodies]
    fit = (
        f"The model leaves {found.residual_rms:.1f} E rms of the map's Tzz. The survey sees a body "
        f"500 m across down to about {round(found.depth_of_investigation, -2):,.0f} m. Away from "
        "the bodies the density is a smooth average, so real contrasts there are greater."
    )
    whole = [
        Picture("maps/model_slices.png", "The density contrast at six levels.", True),
        Picture("maps/model_fit.png", "The map, the model's own field, and what it leaves.", True),
    ]
    return [
        Section(
            "Bodies",
            [_MEANING] if cuts else [],
            cuts * with_sections,
            list(map(_row, found.bodies)),
        ),
        Section("The density model", [fit], whole),
    ]
