"""A density model's bodies as CSV and GeoJSON, and its cells for UBC's and VTK's programs."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..ftg.density.mesh import Mesh
from .crs import to_degrees

AIR = -100.0  # UBC's programs take this for a cell above the ground
_CELLS = ("density", "density_sigma", "probability")


def bodies_table(model: xr.Dataset) -> pd.DataFrame:
    names = [str(name) for name, values in model.data_vars.items() if values.dims == ("body",)]
    table = pd.DataFrame({name.removeprefix("body_"): model[name].values for name in names})
    table.insert(0, "rank", model.body.values)
    return table.astype({"terrain_suspect": bool})


def write_bodies(model: xr.Dataset, table: Path, outlines: Path) -> None:
    rows = bodies_table(model).round(3)
    rows.to_csv(table, index=False, lineterminator="\n")
    features: list[dict[str, Any]] = []
    for properties, outline in zip(rows.to_dict("records"), model.body_outline.values, strict=True):
        ring = to_degrees(model.attrs.get("crs"), np.vstack([outline, outline[0]]))
        geometry = {"type": "Polygon", "coordinates": [ring.tolist()]}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    outlines.write_text(json.dumps({"type": "FeatureCollection", "features": features}) + "\n")


def _corner(mesh: Mesh) -> list[float]:
    """The least easting, northing and elevation."""
    return ([axis[0] for axis in mesh] - mesh.cell / 2)[::-1].tolist()


def write_ubc(model: xr.Dataset, mesh_file: Path, density_file: Path) -> None:
    import discretize

    mesh = Mesh.of(model)
    widths = [np.full(count, side) for count, side in zip(mesh.shape, mesh.cell, strict=True)]
    cells = discretize.TensorMesh(widths[::-1], _corner(mesh))
    cells.write_UBC(mesh_file.name, directory=str(mesh_file.parent))
    # discretize would write 19 digits of each cell. They go downwards, then east, then north.
    rows = model.density.fillna(AIR).values[::-1].transpose(1, 2, 0)
    with density_file.open("w", encoding="ascii") as file:
        for row in rows:
            file.write("%.7g\n" * row.size % tuple(row.ravel().tolist()))


def write_vtk(model: xr.Dataset, path: Path) -> None:
    """As image data, whose file must end in .vti."""
    from pyevtk.hl import imageToVTK

    mesh, values = (
        Mesh.of(model),
        {name: np.asfortranarray(model[name].values.T) for name in _CELLS},
    )
    imageToVTK(str(path.with_suffix("")), _corner(mesh), mesh.cell[::-1].tolist(), cellData=values)
