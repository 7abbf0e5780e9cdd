"""Prefect tasks for your own flows. Each calls the public step of its name, with the same options.

A task takes the result of the one before it, and returns a small `Stored` handle, whose `open()`
gives the value. Results are kept in geoproc's cache, so a rerun repeats only what has changed.

    @flow
    def maps(path: str, folder: str):
        lines = tasks.smooth.submit(tasks.read.submit(path, crs="EPSG:32615"))
        lines = tasks.decorrugate.submit(tasks.level.submit(lines))
        tasks.render.submit(tasks.grid.submit(lines), folder).result()
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from geoproc import ftg

from .ftg.settings import Tiles
from .runtime import settings
from .runtime.cache import Cache
from .runtime.publish import Output, publish
from .runtime.stored import Stored, cached, opened
from .runtime.task import task

__all__ = [  # noqa: RUF022
    "Stored", "read", "thin", "accept", "audit", "estimate_noise", "smooth", "level",
    "decorrugate", "grid", "potential", "fit", "separate", "derive", "sources", "lineaments",
    "edges", "broad_anomalies",
    "model", "render",
]  # fmt: skip

File = str | Path
Handle = Any  # a `Stored` result, or the future of one


def _mapped(step: Callable[..., Any], data: Handle, *args: Any, **options: Any) -> Handle:
    """Over partitions or tiles, on the workers, if the data are large."""
    files = {name: options.pop(name, ()) for name in ("reads", "watches")}
    large = getattr(opened(data), "is_large", False)
    return cached(partial(step, data, *args, **options), large=large, **files)


def _with_models(step: Callable[..., Any], *data: Handle, **options: Any) -> Handle:
    """Later tasks read the elevation models again."""
    from geoproc.io.elevation import elevation_files
    from geoproc.io.raster import files_of

    models = {n: elevation_files(options[n]) for n in ("dem", "bathymetry") if options.get(n)}
    watched = [part for files in models.values() for file in files for part in files_of(file)]
    return _mapped(step, *data, **options | models, watches=watched)


@task("read")
def read(paths: File | Sequence[File], *, cache: Cache | None = None, **options: Any) -> Handle:
    """Delivered files to one survey. The options are the `input` and `tiles` settings."""
    from geoproc.io.survey.parts import companions

    files = [Path(path) for path in ([paths] if isinstance(paths, File) else paths)]
    if cache is None:  # in a user's flow, nothing else keeps the cache within bounds
        Cache.at().prune(settings.Cache().size * 1e9)
    beside = [other for file in files for other in companions(file)]
    step = partial(ftg.read, *files, **Tiles().model_dump() | options)
    return cached(step, reads=beside, cache=cache)


@task("thin")
def thin(survey: Handle, *, stride: int | None = None) -> Handle:
    """Oversampled lines at the rate that they support. `audit` does this too, if it is not done."""
    return _mapped(ftg.thin, survey, stride=stride)


@task("accept")
def accept(survey: Handle, **options: Any) -> Handle:
    """Check each flight, repair what is certain, and leave out what is not."""
    plan = options.pop("plan", None)
    return _mapped(ftg.accept, survey, plan=plan and Path(plan), **options)


@task("audit")
def audit(survey: Handle, **options: Any) -> Handle:
    """Take the terrain out, and correct a lag and an azimuth error."""
    return _with_models(ftg.audit, survey, **options)


@task("estimate noise")
def estimate_noise(lines: Handle, **options: Any) -> Handle:
    """The noise model, which `smooth`, `potential`, `fit` and `sources` take as `noise`."""
    return _mapped(ftg.estimate_noise, lines, **options)


def _smooth(data: Any, **options: Any) -> Any:
    """Traces, records and curves know their own step."""
    return data.smooth(**options) if hasattr(data, "smooth") else ftg.smooth(data, **options)


@task("smooth")
def smooth(data: Handle, **options: Any) -> Handle:
    """Filter survey lines, seismic traces or log curves. The options are the `filter` settings."""
    return _mapped(_smooth, data, **options)


@task("level")
def level(lines: Handle) -> Handle:
    """Remove each line's offset and drift, as the mis-ties show them."""
    return cached(partial(ftg.level, lines))


@task("decorrugate")
def decorrugate(lines: Handle, *, limit: float | None = None) -> Handle:
    """Remove the stripes along the lines that ties cannot fix."""
    return cached(partial(ftg.decorrugate, lines, limit=limit))


@task("grid")
def grid(lines: Handle, **options: Any) -> Handle:
    """Grids of smoothed lines, by kriging or by any verde gridder."""
    return _mapped(ftg.grid, lines, **options)


@task("fit the potential")
def potential(lines: Handle, *, noise: Handle | None = None) -> Handle:
    """One potential for all the unsmoothed lines, which `fit` takes as `potential`."""
    return _mapped(ftg.potential, lines, noise=noise)


@task("grid the potential")
def fit(lines: Handle, **options: Any) -> Handle:
    """The grids to interpret, with gz and sigmas, from audited lines."""
    from geoproc.io.regional import regional_files

    regional = options.get("regional")
    read = regional and regional_files(Path(regional["file"]))
    return _mapped(ftg.fit, lines, **options, reads=read)


@task("separate")
def separate(final: Handle, potential: Handle, *, continuation: float) -> Handle:
    """The field that many metres higher, and what it leaves."""
    return _mapped(ftg.separate, final, potential, continuation=continuation)


@task("derive")
def derive(grids: Handle) -> Handle:
    """The invariants, the tilt and the other products for interpreters."""
    return cached(partial(ftg.derive, grids))


@task("find sources")
def sources(lines: Handle, final: Handle, **options: Any) -> Handle:
    """A table of compact bodies."""
    return _with_models(ftg.sources, lines, final, **options)


@task("trace lineaments")
def lineaments(final: Handle) -> Handle:
    """A table of contacts and faults."""
    return cached(partial(ftg.lineaments, final))


@task("trace edges")
def edges(final: Handle) -> Handle:
    """A table of the curved and closed edges in the final grids."""
    return cached(partial(ftg.edges, final))


@task("list broad anomalies")
def broad_anomalies(final: Handle) -> Handle:
    """A table of the large highs and lows of gz."""
    return cached(partial(ftg.broad_anomalies, final))


@task("model")
def model(lines: Handle, final: Handle, **options: Any) -> Handle:
    """Bodies with their error bars, and the density about them."""
    wells = options.pop("wells", None)
    return _mapped(ftg.model, lines, final, wells=wells and Path(wells), **options)


@task("draw the maps of {name}.nc")
def render(
    grids: Handle, folder: File | None = None, *, name: str = "grids", style: Handle | None = None
) -> Handle:
    """Draw a PNG of each grid, into `folder`. `name` is that of their file in a flow's results."""
    from .ftg.pictures import draw_grids

    drawn = cached(partial(draw_grids, grids, name, style))
    if folder is not None:
        files = {Path(n).name: Output(path, digest, name) for n, path, digest in drawn.outputs()}
        publish(Path(folder), files, [])
    return drawn
