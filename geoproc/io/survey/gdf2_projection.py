"""The PROJ record of ASEG-GDF2: a name, a datum, an ellipsoid, a method and its parameters."""

import re
from functools import cache

import numpy as np
import pyproj
from pyproj.crs import ProjectedCRS
from pyproj.database import query_crs_info
from pyproj.enums import PJType

RECORD = re.compile(r"^PROJ(?!C(?:R?S)\[)(.+)", re.MULTILINE)
_NUMBER = r"\s*(-?\d+\.?\d*)"
_MERCATOR = re.compile(
    rf"(6\d{{6}}\.?\d*) {_NUMBER} {_NUMBER}\s*Transverse Mercator" + "[ ,]".join([_NUMBER] * 5)
)
_SHORT = {"Map Grid of Australia": "MGA", "Australian Map Grid": "AMG"}


def _key(name: str) -> str:
    for long, short in _SHORT.items():
        name = name.replace(long, short)
    return re.sub(r"\W", "", name.lower())


@cache
def _listed(kind: PJType) -> list[tuple[str, str]]:
    return [(info.name, info.code) for info in query_crs_info("EPSG", kind)]


def _by_parameters(record: str, projected: list[tuple[str, str]]) -> pyproj.CRS | None:
    found = _MERCATOR.search(record)
    if not found:
        return None
    a, shape, meridian, lat, lon, k, x, y = found.groups()
    figure = f"+rf={shape}" if float(shape) > 1 else f"+e={shape}"
    bare = pyproj.CRS(
        f"+proj=tmerc +a={a} {figure} +pm={meridian} +lat_0={lat} +lon_0={lon} +k={k} "
        f"+x_0={x} +y_0={y}"
    )
    named = {_key(word) for word in re.split(r"\s{2,}| / ", record[: found.start()])}
    datums = [each for each in _listed(PJType.GEOGRAPHIC_2D_CRS) if _key(each[0]) in named]
    if not datums:
        return bare
    (datum, code), place = datums[0], (float(lon) + 1, float(lat) / 2 + 10)
    for crs in (pyproj.CRS(int(code)) for name, code in projected if name.startswith(f"{datum} /")):
        same = (
            crs.coordinate_operation
            and crs.coordinate_operation.method_name == "Transverse Mercator"
        )
        if same and np.allclose(pyproj.Proj(crs)(*place), pyproj.Proj(bare)(*place), 0, 0.1):
            return crs
    return ProjectedCRS(bare.coordinate_operation, f"{datum} / TM", None, pyproj.CRS(int(code)))


def projection(content: str) -> tuple[str | None, list[str]]:
    """By its name, or else by its datum and Transverse Mercator parameters; and warnings."""
    record = RECORD.search(content)
    if not record:
        return None, []
    name, projected = re.split(r"\s{2,}", record[1][:40].strip())[0], _listed(PJType.PROJECTED_CRS)
    code = next((code for known, code in projected if _key(known) == _key(name)), None)
    if code:
        return f"EPSG:{code}", []
    crs = _by_parameters(record[1], projected)
    if crs is None:
        return None, [f"the PROJ record {name!r} was not understood; set input.crs"]
    if crs.name == "unknown":
        return crs.to_string(), [f"the datum of {name!r} is not known; set input.crs"]
    return crs.to_string(), []
