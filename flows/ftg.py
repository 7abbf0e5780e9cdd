"""The FTG pipeline: from delivered lines to maps."""

from collections.abc import Sequence
from pathlib import Path

from geoproc.errors import InputError
from geoproc.io.survey import companions
from geoproc.io.text import plain_suffix

from . import ftg_pictures as pictures
from . import ftg_report
from . import ftg_stages as stages
from .cache import Product, Source
from .filtering import check_filter, filter_batch
from .publish import check_destination
from .report import add_report
from .run import Outcome, Pending, Run
from .settings import FtgSettings

_CHAIN, _HARMONIC = "Kalman chain", "Harmonic fit"
_LARGE = 400_000  # samples, above which the two sets of grids are not made at once, to save memory


def _load(run: Run, inputs: Sequence[Path], settings: FtgSettings) -> Product:
    beside = [other for path in inputs for other in companions(path)]
    # The files of an ASEG-GDF2 set are one input, however many of them were named.
    named = [path for path in inputs if path not in beside or plain_suffix(path) == ".dat"]
    files, seen = [run.source(path) for path in named], dict[str, Source]()
    for file in files:
        if (first := seen.setdefault(file.sha256, file)) is not file:
            raise InputError(f"{file.path} is the same as {first.path}; give each file once")
    others = [run.source(path) for path in dict.fromkeys(beside) if path not in named]
    return run.do(f"load {named[0].name}", stages.load, files, others, settings.input)


def _without_terrain(run: Run, raw: Product, settings: FtgSettings) -> Product:
    terrain = settings.terrain
    if terrain.density is None:
        if terrain.dem:
            raise InputError(
                "terrain.dem is set, but no correction is made without terrain.density"
            )
        return raw
    dem = terrain.dem and run.source(terrain.dem)
    return run.do(
        "remove terrain", stages.remove_terrain, raw, terrain.density, terrain.source, dem
    )


def _filter(run: Run, lines: Product, noise: Product, settings: FtgSettings) -> Product:
    batches = [
        run.start(
            f"filter lines {batch.first + 1} to {batch.stop}", filter_batch, batch, settings.filter
        )
        for batch in stages.line_batches(noise)
    ]
    return run.do("gather lines", stages.gather_lines, lines, noise, [b.result() for b in batches])


def _draw_grids(
    run: Run, grids: dict[str, Product], look: pictures.Look, title: str
) -> tuple[Product, list[Pending]]:
    """The derived grids, and the maps that come from the best grids."""
    method, best = list(grids.items())[-1]
    # Before the maps start, since both hold every grid in memory.
    derived = run.do("derive products", stages.derive_products, best)
    drawn = (
        [run.start("draw harmonic maps", pictures.draw_grids, best, look, method, "harmonic_")]
        if method == _HARMONIC
        else []
    )
    notes = ["Axes east, north, down", "Made with geoproc"]
    return derived, [
        *drawn,
        run.start("draw derived maps", pictures.draw_grids, derived, look, method, ""),
        run.start("draw the sheet", pictures.draw_sheet, best, look, method, title, notes),
    ]


def pipeline(run: Run, inputs: Sequence[Path], settings: FtgSettings) -> Outcome:
    check_filter(settings.filter)
    check_destination(run.destination, [f"lines/{name}" for name in ftg_report.LINE_FILES], inputs)
    run.progress(0.0, "reading")
    raw, chosen = _load(run, inputs, settings), settings.maps
    shapes, wells = (
        [run.source(path) for path in chosen.overlays],
        chosen.wells and run.source(chosen.wells),
    )
    look = pictures.Look(
        chosen,
        run.do("place overlays", pictures.place_overlays, raw, shapes, wells, chosen.overlay_crs),
    )
    lines, gridded = _without_terrain(run, raw, settings), raw.facts["spacing"] is not None
    title = chosen.title or inputs[0].name

    run.progress(0.1, "estimating the noise")
    noise = run.do("estimate noise", stages.find_noise, lines, settings.noise)
    later: dict[str, Pending] = {}
    if gridded and settings.harmonic.enabled:  # the longest stage, so it runs beside the chain
        later["harmonic"] = run.start(
            "fit one potential",
            stages.fit_harmonic,
            lines,
            noise,
            settings.grid,
            settings.harmonic.height,
        )

    run.progress(0.2, "filtering")
    filtered = _filter(run, lines, noise, settings)
    run.progress(0.35, "levelling")
    levelled = run.do("level", stages.level_lines, filtered, settings.levelling)
    run.progress(0.4, "decorrugating")
    final = run.do("decorrugate", stages.remove_stripes, levelled, settings.decorrugation)
    if "harmonic" in later and raw.facts["samples"] > _LARGE:
        run.progress(0.45, "fitting one potential")
        later["harmonic"].result()
    run.progress(0.5, "gridding")
    grids = {_CHAIN: run.do("grid", stages.grid_lines, final, settings.grid)} if gridded else {}

    run.progress(0.6, "checking and drawing")
    if gridded and settings.quality.withhold:
        if "harmonic" in later:
            later["withheld_harmonic"] = run.start(
                "withhold lines from the fit", stages.check_harmonic, lines, noise
            )
        later["withheld_chain"] = run.start(
            "withhold lines from the chain",
            stages.check_chain,
            lines,
            noise,
            filtered,
            settings.levelling,
            settings.decorrugation,
        )
    drawn = (
        [run.start("draw grid maps", pictures.draw_grids, grids[_CHAIN], look, _CHAIN, "")]
        if gridded
        else []
    )
    drawn.append(run.start("draw profiles", pictures.draw_lines, lines, noise, filtered, final))
    drawn.append(run.start("draw the flight plan", pictures.draw_plan, raw, look))
    later["repeats"] = run.start("compare repeat lines", stages.compare_repeats, lines, final)
    exported = run.start("export lines", stages.export_lines, final)
    if "harmonic" in later:
        grids[_HARMONIC] = later["harmonic"].result()

    run.progress(0.75, "drawing maps")
    outcome = Outcome()
    if gridded:
        derived, more = _draw_grids(run, grids, look, title)
        steps = {"Raw": lines, "Filtered": filtered, "Levelled": levelled, "Decorrugated": final}
        drawn += [*more, run.start("draw the stages", pictures.draw_stages, steps, grids, look)]
        for product in *grids.values(), derived:
            outcome.add(
                product,
                names={name: "geotiff/" * name.endswith(".tif") + name for name in product.files},
            )
    for product in raw, lines, filtered, levelled, final, exported.result():
        outcome.add(product, "lines/")
    for pending in drawn:
        outcome.add(pending.result(), "maps/")

    found = {
        "survey": raw,
        "noise": noise,
        "filter": filtered,
        "levelling": levelled,
        "decorrugation": final,
    }
    found |= {"terrain": lines} if lines is not raw else {}
    found |= {"grid": grids[_CHAIN]} if gridded else {}
    outcome.facts = {name: product.facts for name, product in found.items()}
    outcome.facts |= {name: pending.result().facts for name, pending in later.items()}
    outcome.warnings = [*outcome.facts["survey"]["warnings"], *look.overlays.facts["warnings"]]
    outcome.summary, outcome.quality = (
        ftg_report.summary(outcome.facts),
        ftg_report.quality(outcome.facts),
    )
    best = "harmonic_" * (_HARMONIC in grids)
    outcome.previews = (
        [f"maps/{best}tzz.png", f"maps/{best}tensor.png"] if gridded else ["maps/profiles.png"]
    )
    add_report(run, outcome, title, ftg_report.sections(outcome.facts))
    return outcome
