"""Surveys for tests, and fields from a peer library."""

import harmonica
import numpy as np
import pandas as pd

from geoproc import ftg
from geoproc.ftg.lines.making import make_survey
from geoproc.ftg.tensor import COMPONENTS, RECORDED, stack
from geoproc.synthetic.dome import fly


def points_of(survey):
    return np.c_[survey.easting, survey.northing, survey.height]


def rebuilt(survey, rows=slice(None), tensor=None):
    tensor = stack(survey) if tensor is None else tensor
    return make_survey(
        *points_of(survey)[rows].T,
        tensor[rows],
        line=survey.line.values[rows],
        tie=survey.tie.values[rows],
    )


def only(survey, *names, uv=1):
    tensor = stack(survey)
    values = np.c_[tensor, uv * (tensor[:, 1] - tensor[:, 0]) / 2]
    values[:, ~np.isin(RECORDED, names)] = np.nan
    part = make_survey(*points_of(survey).T, values, line=survey.line.values, tie=survey.tie.values)
    return part.assign_attrs(crs=survey.crs)


def filtered(survey, method="smoother", noise=None, **options):
    return ftg.smooth(survey, method=method, noise=noise and noise.to_dataset(), **options)


def prism_tensor(points, prisms, density, gz=False):
    fields = ["g_ee", "g_nn", "g_zz", "g_en", "g_ez", "g_nz"] + ["g_z"] * gz
    quick = {"parallel": False, "disable_checks": True}  # to compile
    # harmonica would compile its loops again for each layout and type of these.
    at, *given = (np.array(each, float, order="C") for each in (points.T, prisms, density))
    return np.column_stack([harmonica.prism_gravity(tuple(at), *given, f, **quick) for f in fields])


def spread(errors):
    """Rms about each component's mean, which no survey can know."""
    return float(np.sqrt(np.nanmean((errors - np.nanmean(errors, axis=0)) ** 2)))


def trace(tensor):
    return np.nanmax(np.abs(tensor[..., :3].sum(-1)))


def write_flights(folder):
    """Three flights of four lines, of which the second is noisy; and then its reflight."""
    flown, paths = fly(size=2200.0, ties=None), []
    survey, errors = flown.survey, stack(flown.survey) - flown.truth
    for number, (first, noise) in enumerate([(1010, 1), (1050, 3.3), (1090, 1), (1050, -1)], 1):
        rows = np.isin(survey.line.values.astype(int), first + 10 * np.arange(4))
        values = np.c_[points_of(survey), flown.truth + noise * errors][rows]
        table = pd.DataFrame(values.round(3), columns=["X", "Y", "Altitude", *COMPONENTS])
        table.insert(0, "Line", survey.line.values[rows])
        paths.append(folder / f"day{number}.csv")
        table.assign(Flight=number).to_csv(paths[-1], index=False)
    return paths


def write_tif(grid, crs, path):
    ftg.write(grid.to_dataset(name="grid").assign_attrs(crs=crs), path, "grid")
