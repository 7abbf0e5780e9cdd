"""The FTG pipeline: from delivered lines to maps."""

from collections.abc import Sequence
from pathlib import Path

from geoproc.errors import InputError
from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.auditing.verdict import contradiction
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


def _ground(run: Run, raw: Product, settings: FtgSettings) -> stages.Ground:
    terrain = settings.terrain
    dem, bed = (run.source(path) if path else None for path in (terrain.dem, terrain.bathymetry))
    return stages.Ground(raw, dem, terrain.water_level, bed)


def _filter(run: Run, lines: Product, noise: Product, settings: FtgSettings) -> Product:
    batches = [
        run.start(
            f"filter lines {batch.first + 1} to {batch.stop}", filter_batch, batch, settings.filter
        )
        for batch in stages.line_batches(noise)
    ]
    return run.do("gather lines", stages.gather_lines, lines, noise, [b.result() for b in batches])


def _draw_final(
    run: Run, best: Product, look: pictures.Look, title: str
) -> tuple[Product, list[Pending]]:
    """The derived grids, and the maps that come from the final grids."""
    # Before the maps start, since both hold every grid in memory.
    derived = run.do("derive products", stages.derive_products, best)
    notes = ["Axes east, north, down", "Made with geoproc"]
    return derived, [
        run.start("draw final maps", pictures.draw_grids, best, "final.nc", look, "", "final_"),
        run.start("draw derived maps", pictures.draw_grids, derived, "derived.nc", look, "", ""),
        run.start("draw the sheet", pictures.draw_sheet, best, look, "", title, notes),
    ]


def pipeline(run: Run, inputs: Sequence[Path], settings: FtgSettings) -> Outcome:
    check_filter(settings.filter)
    surface = settings.final.height, settings.final.clearance
    if surface != (None, None) and not settings.harmonic.enabled:
        raise InputError("final.height and final.clearance need harmonic.enabled")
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
    run.progress(0.02, "auditing")
    ground, gridded = _ground(run, raw, settings), raw.facts["spacing"] is not None
    given = settings.terrain.density, settings.terrain.source
    lines = run.do("audit", stages.audit_lines, ground, settings.audit, *given)
    title = chosen.title or inputs[0].name

    run.progress(0.1, "estimating the noise")
    noise = run.do("estimate noise", stages.find_noise, lines, settings.noise)
    later: dict[str, Pending] = {}
    if gridded and settings.harmonic.enabled:  # the longest stage, so it runs beside the chain
        later["harmonic"] = run.start("fit one potential", stages.fit_harmonic, lines, noise)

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
    grids = (
        {_CHAIN: run.do("grid", stages.grid_lines, final, ground, settings.grid)} if gridded else {}
    )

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
        [
            run.start(
                "draw grid maps", pictures.draw_grids, grids[_CHAIN], "grids.nc", look, _CHAIN, ""
            )
        ]
        if gridded
        else []
    )
    drawn.append(run.start("draw profiles", pictures.draw_lines, lines, noise, filtered, final))
    drawn.append(run.start("draw the flight plan", pictures.draw_plan, raw, look))
    drawn.append(run.start("draw the audit", pictures.draw_audit, raw, lines, noise, final, look))
    later["repeats"] = run.start("compare repeat lines", stages.compare_repeats, lines, final)
    exported = run.start("export lines", stages.export_lines, final)
    best = (final, grids.get(_CHAIN))
    if "harmonic" in later:
        best = lines, later["harmonic"].result()
        on = *best, ground, settings.grid, settings.harmonic.height
        later["harmonic"] = run.start("grid the potential", stages.grid_harmonic, *on)

    run.progress(0.75, "drawing maps")
    outcome = Outcome()
    if gridded:
        asked = *best, ground, settings.grid, settings.final
        later["final"] = run.start("grid the final map", stages.grid_final, *asked)
        shown = grids | {"Final": later["final"].result()}
        derived, more = _draw_final(run, shown["Final"], look, title)
        if "harmonic" in later:
            grids[_HARMONIC] = level = later["harmonic"].result()
            of = level, "harmonic.nc", look, _HARMONIC, "harmonic_"
            more.append(run.start("draw harmonic maps", pictures.draw_grids, *of))
        steps = {
            "Audited": lines,
            "Filtered": filtered,
            "Levelled": levelled,
            "Decorrugated": final,
        }
        drawn += [*more, run.start("draw the stages", pictures.draw_stages, steps, shown, look)]
        for product in *grids.values(), shown["Final"], derived:
            outcome.add(
                product,
                names={name: "geotiff/" * name.endswith(".tif") + name for name in product.files},
            )
    for product in raw, lines, filtered, levelled, final, exported.result():
        outcome.add(product, "lines/")
    for name in stages.WORK, f"lines/{stages.WORK}":
        outcome.outputs.pop(name, None)
    for pending in drawn:
        outcome.add(pending.result(), "maps/")

    found = {
        "survey": raw,
        "noise": noise,
        "filter": filtered,
        "levelling": levelled,
        "decorrugation": final,
    }
    found |= {"audit": lines}
    found |= {"grid": grids[_CHAIN]} if gridded else {}
    outcome.facts = {name: product.facts for name, product in found.items()}
    outcome.facts |= {name: pending.result().facts for name, pending in later.items()}
    audit = Findings(**lines.facts)
    if audit.given:
        outcome.facts["terrain"] = lines.facts["given"] | {"terrain_density": audit.given.density}
    outcome.warnings = [
        *contradiction(audit),
        *raw.facts["warnings"],
        *audit.warnings,
        *look.overlays.facts["warnings"],
    ]
    outcome.summary, outcome.quality = (
        ftg_report.summary(outcome.facts),
        ftg_report.quality(outcome.facts),
    )
    outcome.previews = (
        ["maps/final_tzz.png", "maps/final_tensor.png"] if gridded else ["maps/profiles.png"]
    )
    add_report(run, outcome, title, ftg_report.sections(outcome.facts))
    return outcome
