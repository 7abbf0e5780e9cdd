"""The steps that read, draw and write."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ...errors import InputError, nearest
from ...io.export import write_grids, write_lines
from ...io.geotiff import write_geotiff
from ...io.netcdf import write_netcdf
from ...io.survey import read_survey
from ...io.survey.description import describe
from ...io.survey.reading import load_survey
from ...io.survey.spool import Room
from ...plot import maps
from ...plot.colours import Style, shown
from ...storage import scratch
from ..grids.windows import Grids
from ..lines.partitions import Partitions
from ..lines.survey import Layout
from ..lines.tiling import SIDE
from ..maps.state import state_of
from .arguments import File, Gridded, Lines, as_grids, as_partitions


def read(*paths: File, samples: int | None = None, side: int = SIDE, **options: Any) -> Any:
    """One survey from Geosoft XYZ or GDB, CSV, ASEG-GDF2 or NetCDF files.

    The attribute `warnings` has one warning on each line. With `samples` it gives `Partitions`,
    kept in temporary files. With `skip_broken=True`, a file that cannot be read is left out.

    Args:
        *paths: The delivered files, which make one survey.
        samples: Samples in each partition. By default the survey is held whole.
        side: A tile's side, in line spacings.
        **options: Any of the `input` settings, such as `crs`, `axes` or `columns`.

    Returns:
        Lines on the dimension `sample`, east-north-down, in Eötvös and metres.

    Examples:
        >>> survey = ftg.read("data/survey.xyz", crs="EPSG:32615")
    """
    if samples is None:
        return read_survey(*paths, **options)
    files, skip = [Path(path) for path in paths], options.pop("skip_broken", False)
    with tempfile.TemporaryDirectory(dir=scratch.get()) as folder:
        delivery = load_survey(files, options, Room(Path(folder), samples), skip)
    return replace(delivery.survey.in_tiles_of(side), description=describe(delivery))


def _check_name(name: str, names: Any) -> None:
    if name not in names:
        raise InputError(f"there is no {name}; {nearest(name, map(str, names))}")


def plot(
    data: Lines | Gridded, name: str = "tzz", *, colormap: str = "roma", contours: int = 0
) -> Figure:
    """A map of one variable, from grids or from lines.

    Args:
        data: Lines or grids.
        name: The variable to show.
        colormap: The colours, such as "roma" or "viridis".
        contours: About how many contours to draw.

    Returns:
        A matplotlib figure.

    Examples:
        >>> figure = ftg.plot(final, "tzz", contours=10)
    """
    if not isinstance(data, xr.Dataset):
        data = data.overview() if isinstance(data, Grids) else data.decimated
    _check_name(name, data.variables)
    if "sample" in data.dims:
        values = maps.line_image(Layout(data), data[name])
    else:
        values = shown(data, name)
    style = Style(data.attrs.get("crs"), colormap, contours=contours)
    return maps.grid_map(values, style, state_of(data.attrs))


def write(data: Lines | Gridded, path: File, name: str = "tzz") -> None:
    """As its suffix says: .nc; for lines .xyz or .csv; for the grid `name`, .tif.

    Args:
        data: Lines or grids.
        path: The file to write.
        name: For a GeoTIFF, the variable.

    Examples:
        >>> ftg.write(final, "gz.tif", "gz")
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if isinstance(data, Partitions) or (isinstance(data, xr.Dataset) and "sample" in data.dims):
        if suffix not in (".nc", ".xyz", ".csv"):
            raise InputError(f"cannot write {path.name}; write lines as .nc, .xyz or .csv")
        write_lines(as_partitions(data), [path])
    elif suffix in (".tif", ".tiff"):
        _check_name(name, data.names if isinstance(data, Grids) else data.variables)
        write_geotiff(as_grids(data), name, path)
    elif suffix != ".nc":
        raise InputError(f"cannot write {path.name}; write grids as .nc or .tif")
    elif isinstance(data, Grids):
        write_grids(data, path)
    else:
        write_netcdf(data, path)
