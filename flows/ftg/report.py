"""What an FTG run says of itself: its closing lines, its QC table, its report and its record."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from geoproc.ftg.acceptance.verdict import titled
from geoproc.ftg.auditing.findings import Findings, findings
from geoproc.ftg.auditing.verdict import SURFACES, Sentence, contradiction, verdict
from geoproc.ftg.quality.withheld import Prediction
from geoproc.io.survey.description import Description
from geoproc.plot.report import Picture, Row, Section
from geoproc.results import Record

from ..model import outputs as model_outputs
from ..model.outputs import Modelled
from ..runtime.run import Outcome
from . import flights
from .checks import Checked, Repeats
from .opening import opening, target_section
from .results import Changed, Lines, Maps, NoiseFound, Written
from .style import MapStyle
from .targets_report import large_features, targets_counted, targets_sections, terrain_warnings

_GRIDS = {"chain": "Kalman chain (grids.nc)", "harmonic": "Harmonic fit (harmonic.nc)"}
_MAPS = {
    "final_tzz": "Tzz to interpret, with all that the audit found corrected.",
    "final_height": "The height at which it is given.",
    "final_tensor": "The six components.",
    "harmonic_tzz": "As delivered: one field, fitted to all lines and components at once.",
    "tzz": "As delivered: the lines smoothed, levelled and gridded.",
}
_DERIVED = {
    "final_gz": "Vertical gravity, for the broad shape of the salt or basement.",
    "horizontal_gradient": "Total horizontal gradient: ridges mark edges.",
    "curvature": "Curvature magnitude: high around compact bodies and along elongated ones.",
    "tilt": "Tilt: zero near edges, whatever their strength.",
    "invariant1": "The first invariant: the anomaly's power, with its sign reversed.",
    "invariant2": "The determinant: positive over dense compact bodies.",
    "dimensionality": "Dimensionality: 0 over a dyke, 1 over a sphere.",
    "strike": "Strike, which has meaning where the dimensionality is low.",
}
_LINKED = 5  # new flights, whose pages a served run keeps
_WIDE = {"final_tensor", "noise", "profiles", "spectra", "stages", "removed"}


def _maps(**captions: str) -> list[Picture]:
    return [Picture(f"maps/{name}.png", text, name in _WIDE) for name, text in captions.items()]


def _table(records: Iterable[Record], **headings: str) -> list[Row]:
    return [{heading: getattr(r, key) for key, heading in headings.items()} for r in records]


def _named(heading: str, names: Iterable[str], rows: Iterable[Row]) -> list[Row]:
    return [{heading: name, **row} for name, row in zip(names, rows, strict=True)]


def _misties(found: Changed) -> str:
    if found.crossovers is None:
        return "Levelling is switched off"
    if not found.crossovers:
        return "Levelling was skipped: no ties cross the lines"
    before, after = f"{found.mistie_before:.2f} E before", f"{found.mistie_after:.2f} E after"
    return f"Mis-ties at {found.crossovers:,} crossovers: {before}, {after}"


def _summary(survey: Description, noise: NoiseFound, written: Written) -> list[str]:
    colour = "independent" if noise.colour["white"] > 0.9 else "alike"
    said = [
        f"Read {survey}",
        *dict.fromkeys(f"Columns: {file}" for file in survey.files),
        f"Noise: {noise.rms:.1f} E rms, {colour} from sample to sample; {noise.spikes:,} spikes",
        _misties(written.lines["levelled"]),
    ]
    if survey.stride > 1:
        said.append(f"The rows repeat their neighbours, so one in {survey.stride} is worked on")
    if written.grids:
        grid = written.grids["grids"]
        said.append(f"Grids: {grid.columns} × {grid.rows} nodes, {grid.cell:g} m apart")
    return said


def _quality(
    lines: Lines, noise: NoiseFound, written: Written, held: dict[str, Prediction]
) -> list[Row]:
    levelling, final = written.lines["levelled"], written.grids.get("final")
    rows: dict[str, str | float | None] = {
        "Samples": lines.raw.description.samples,
        "Noise, E rms": noise.rms,
        "Noisiest line": max(noise.lines, key=lambda line: line.noise).line,
        "Spikes": noise.spikes,
        "Mis-ties before, E rms": levelling.mistie_before,
        "Mis-ties after, E rms": levelling.mistie_after,
        "Stripes removed, E rms": written.lines["decorrugated"].stripes_rms,
        "Terrain in the delivery, g/cm³": findings(lines.audited).terrain_density,
        "Final Tzz sigma, E": final.tzz_sigma if final else None,
        **{f"Withheld lines explained by the {name}, %": p.explained for name, p in held.items()},
    }
    return [{"Check": name, "Value": value} for name, value in rows.items() if value is not None]


def _checks(found: Findings, sentences: Sequence[Sentence]) -> Section:
    pictures = {
        "terrain": "audit_terrain" if found.removed else "final_tzz",
        "dem": "final_terrain_tzz" if found.surface else "final_tzz_sigma",
        "flights": "acceptance",
        "model": "bodies",
        "measured": "final_tensor",
        "regional": "final_gz",
        "lag": "audit_lag",
        "north": "audit_north",
        "gusts": "audit_noise",
        "trust": "final_tzz_sigma",
    }
    said = [Picture(f"maps/{pictures.get(topic)}.png", text) for topic, text in sentences]
    return Section("What the checks found", pictures=said, leads=True)


def _terrain(found: Findings) -> list[Section]:
    surfaces: list[Row] = [
        {
            "Surface": SURFACES[name].capitalize(),
            "Its effect in the data, g/cm³": fit.density.value,
            "Sigma": fit.density.sigma,
            "Short wavelengths explained, %": fit.explained,
        }
        for name, fit in found.surfaces.items()
    ]
    against = found.given.against_channels if found.given else {}
    rows = _table(
        against.values(),
        correlation="Correlation",
        computed_rms="Computed, E",
        delivered_rms="Delivered, E",
        difference_rms="Difference, E",
    )
    compared = _named("Component", map(str.capitalize, against), rows)
    return [
        Section("Terrain, surface by surface", table=surfaces),
        Section("Terrain, beside the contractor's channels", table=compared),
    ]


def _noise(noise: NoiseFound) -> Section:
    lines = sorted(noise.lines, key=lambda line: -line.noise)
    worst = ", ".join(f"{line.line} ({line.noise:.1f} E)" for line in lines[:5])
    text = [f"A typical line has {noise.rms:.1f} E rms. The noisiest are {worst}."]
    headings = {"line": "Line", "km": "Length, km", "noise": "Noise, E"}
    headings |= {"spikes": "Spikes", "gaps": "Gaps", "missing": "Missing values"}
    if lines[0].inline_sum is not None:
        headings["inline_sum"] = "Inline sum, E"
        text.append(
            "The three inline outputs sum to zero over any geology. What their sum varies "
            "by from sample to sample is the instrument's own noise."
        )
    if lines[0].ne_noise is not None:
        headings |= {"ne_noise": "NE, (A − B) / 2, E", "uv_noise": "UV, (A − B) / 2, E"}
        ne, uv = np.mean(np.array([(line.ne_noise, line.uv_noise) for line in lines]), axis=0)
        text.append(
            "Half the difference of the two complements has a standard deviation of "
            f"{ne:.2f} E in NE and {uv:.2f} E in UV, on average over the lines."
        )
    pictures = _maps(
        noise="Noise on each line, with the worst named.", audit_noise="The noise of each sample."
    )
    return Section("Noise by line", text, pictures, _table(lines, **headings))


def _levelling(found: Changed) -> Section:
    text = [_misties(found) + "."]
    if found.crossovers:
        text.append(
            f"Offsets are {found.offset_rms:.2f} E rms, and drifts {found.drift_rms:.2f} E."
        )
    return Section("Mis-ties", text)


def _repeats(found: Repeats) -> Section:
    errors = {"raw": "Raw, E rms", "processed": "Processed, E rms"}
    table = _table(found.pairs, lines="Lines", samples="Samples", **errors)
    text = "The difference between lines that fly the same ground."
    return Section("Repeat lines", [text if table else "No line was flown twice."], (), table)


def _gaps(survey: Description, noise: NoiseFound) -> Section:
    gaps, missing = sum(n.gaps for n in noise.lines), sum(n.missing for n in noise.lines)
    text = (
        f"Spikes: {noise.spikes:,}. Gaps: {gaps:,}. Missing values: {missing:,}. Unusable "
        f"rows: {survey.unusable:,}. The table of noise has them by line."
    )
    return Section("Spikes and gaps", [text], _maps(flight_plan="The flight plan."))


def _removed(written: Written) -> Section:
    stages = dict(
        zip(("Filter", "Levelling", "Decorrugation"), written.lines.values(), strict=True)
    )
    rows = [{f"{c.capitalize()}, E": v for c, v in s.removed_rms.items()} for s in stages.values()]
    text = "As rms. What was removed should show noise and stripes, and little of the geology."
    pictures = _maps(stages="One component at each stage.", removed="What each stage took from it.")
    return Section("What each stage removed", [text], pictures, _named("Stage", stages, rows))


def _withheld(held: dict[str, Prediction]) -> Section:
    shares = {"explained": "Power explained, %", "ceiling": "Estimated not to be noise, %"}
    table = _named("Grid", held, _table(held.values(), error="Error, E rms", **shares))
    text = (
        "Every eighth line was left out, the grid was made again, and the line's own samples "
        "were predicted. The error is mostly those samples' own noise, and the gaps are twice as "
        "wide as in the real grid."
    )
    none = "No lines were withheld: there are too few, or quality.withhold is off."
    return Section("Withheld lines", [text if table else none], (), table)


class _GivenDensity(Record):
    terrain_density: float


def _results(
    lines: Lines, maps: Maps | None, written: Written, checked: Checked
) -> dict[str, list[Record | None]]:
    found, grids = findings(lines.audited), written.grids
    results: dict[str, list[Record | None]] = {
        "survey": [lines.thinned.description],
        "audit": [found],
        "noise": [checked.noise],
        "filter": [written.lines["filtered"]],
        "levelling": [written.lines["levelled"]],
        "decorrugation": [written.lines["decorrugated"]],
        "repeats": [checked.repeats],
        **{f"withheld_{name}": [each] for name, each in checked.withheld.items()},
    }
    if found.given:
        results["terrain"] = [found.given, _GivenDensity(terrain_density=found.given.density)]
    if maps:
        results |= {"grid": [grids["grids"]], "final": [grids["final"]]}
        results["targets"] = [targets_counted(maps)]
    if maps and maps.potential:
        results["harmonic"] = [grids["harmonic"], maps.potential.tuned()]
    return results


def outcome(
    out: Path,
    lines: Lines,
    maps: Maps | None,
    written: Written,
    checked: Checked,
    style: MapStyle,
    model: Modelled | None,
) -> Outcome:
    survey, found, noise = lines.thinned.description, findings(lines.audited), checked.noise
    final = written.grids.get("final")
    tie = final.regional if final else None
    accepted = lines.accepted.acceptance
    said = [Sentence("flights", " ".join(flights.said(accepted, survey, out)))]
    said += verdict(found) + ([Sentence("trust", final.trust)] if final else [])
    said += [Sentence("regional", str(tie))] if tie else []
    said += [Sentence("model", model_outputs.verdict(model))] if model else []
    held = {_GRIDS[name]: each for name, each in checked.withheld.items() if each}
    along = _maps(
        profiles="The line and the tie through the largest anomaly.",
        spectra="Power along the lines.",
    )
    checks = [
        _checks(found, said),
        Section("The final maps, and those as delivered", pictures=_maps(**_MAPS)),
        Section("Derived maps", pictures=_maps(**_DERIVED)),
        *(targets_sections(maps) if maps else ()),
        *(model_outputs.sections(model, with_sections=False) if model else ()),
        *flights.sections(accepted),
        *_terrain(found),
        _noise(noise),
        _levelling(written.lines["levelled"]),
        _repeats(checked.repeats),
        _gaps(survey, noise),
        Section("Profiles and spectra", pictures=along),
        _removed(written),
        _withheld(held),
    ]
    warnings = [*contradiction(found), *survey.warnings, *found.warnings, *style.warnings]
    warnings += flights.warnings(accepted) + (model.warnings if model else [])
    warnings += (tie.warnings if tie else []) + (terrain_warnings(maps) if maps else [])
    sections = checks
    if maps:
        targets, notes = maps.targets, model.warnings if model else []
        sections = [
            opening(maps, targets, found, said, bool(accepted.reflights)),
            *(target_section(target, maps.rims(), found, notes) for target in targets),
            *large_features(maps),
            *(section._replace(folded=True) for section in checks),
        ]
    news = flights.news(accepted, out)
    pages = flights.pages_of(accepted)
    return Outcome(
        style.title,
        _results(lines, maps, written, checked)
        | {"acceptance": [accepted.brief(), news]}
        | ({"model": [model]} if model else {}),
        _summary(survey, noise, written) + [sentence.text for sentence in said],
        warnings,
        _quality(lines, noise, written, held),
        ["maps/final_tzz.png", "maps/final_tensor.png"] if maps else ["maps/profiles.png"],
        sections,
        verdict=[sentence.text for sentence in said],
        pages={titled(name): pages[name] for name in news.new_flights[-_LINKED:]},
    )
