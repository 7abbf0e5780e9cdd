"""What an FTG run says of itself: its closing lines, its QC table and its report."""

from geoproc.ftg.auditing.findings import Findings
from geoproc.ftg.auditing.verdict import SURFACES, Sentence, verdict
from geoproc.plot.report import Picture, Section

from .cache import Facts
from .describe import columns_text, layout_text

LINE_FILES = (
    "raw.nc",
    "audited.nc",
    "corrected.nc",
    "final.nc",
    "final.xyz",
    "final.csv",
    "filtered.nc",
    "levelled.nc",
    "decorrugated.nc",
    "processed.xyz",
    "processed.csv",
)
_GRIDS = {
    "withheld_chain": "Kalman chain (grids.nc)",
    "withheld_harmonic": "Harmonic fit (harmonic.nc)",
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


def _misties(levelling: Facts) -> str:
    if "crossovers" not in levelling:
        return "Levelling is switched off"
    if not levelling["crossovers"]:
        return "Levelling was skipped: no ties cross the lines"
    return (
        f"Mis-ties at {levelling['crossovers']:,} crossovers: {levelling['mistie_before']:.2f} E "
        f"before, {levelling['mistie_after']:.2f} E after"
    )


def _verdict(facts: Facts) -> list[Sentence]:
    trust = [Sentence("trust", facts["final"]["trust"])] if "final" in facts else []
    return verdict(Findings(**facts["audit"])) + trust


def summary(facts: Facts) -> list[str]:
    survey, noise = facts["survey"], facts["noise"]
    colour = "white" if noise["colour"]["white"] > 0.9 else "coloured"
    lines = [
        f"Read {layout_text(survey)}",
        *dict.fromkeys(f"Columns: {columns_text(file)}" for file in survey["files"]),
        f"Noise: {noise['rms']:.1f} E rms, {colour}; {noise['spikes']:,} spikes",
        _misties(facts["levelling"]),
    ]
    if grid := facts.get("grid"):
        lines.append(f"Grids: {grid['columns']} × {grid['rows']} nodes, {grid['cell']:g} m apart")
    return lines + [sentence.text for sentence in _verdict(facts)]


def quality(facts: Facts) -> list[Facts]:
    worst = max(facts["noise"]["lines"], key=lambda line: line["noise"])
    rows = {
        "Samples": facts["survey"]["samples"],
        "Noise, E rms": facts["noise"]["rms"],
        "Noisiest line": worst["line"],
        "Spikes": facts["noise"]["spikes"],
        "Mis-ties before, E rms": facts["levelling"].get("mistie_before"),
        "Mis-ties after, E rms": facts["levelling"].get("mistie_after"),
        "Stripes removed, E rms": facts["decorrugation"].get("stripes_rms"),
        "Terrain in the delivery, g/cm³": facts["audit"]["terrain_density"],
        "Final Tzz sigma, E": facts.get("final", {}).get("tzz_sigma"),
        "Harmonic Tzz sigma, E": facts.get("harmonic", {}).get("tzz_sigma"),
        **{
            f"Withheld lines explained by the {name}, %": facts.get(key, {}).get("explained")
            for key, name in _GRIDS.items()
        },
    }
    return [{"Check": name, "Value": value} for name, value in rows.items() if value is not None]


def _map(name: str, caption: str, wide: bool = False) -> Picture:
    return Picture(f"maps/{name}.png", caption, wide)


def _opening(facts: Facts) -> Section:
    found = Findings(**facts["audit"])
    pictures = {
        "terrain": "audit_terrain" if found.removed else "final_tzz",
        "lag": "audit_lag",
        "north": "audit_north",
        "gusts": "audit_noise",
        "sound": "audit_north" if found.turn.found and "north" not in found.corrected else "noise",
        "trust": "final_tzz_sigma",
    }
    said = [_map(pictures[topic], text) for topic, text in _verdict(facts)]
    return Section("Verdict", pictures=said, leads=True)


def _surfaces(facts: Facts) -> Section:
    table = [
        {
            "Surface": SURFACES[name].capitalize(),
            "Its effect in the data, g/cm³": fit.density.value,
            "Sigma": fit.density.sigma,
            "Short waves explained, %": fit.explained,
        }
        for name, fit in Findings(**facts["audit"]).surfaces.items()
    ]
    return Section("Terrain, surface by surface", table=table)


def _refly(facts: Facts) -> Section:
    headings = {"line": "Line", "from_km": "From, km", "to_km": "To, km", "noise": "Noise, E"}
    table = [{h: row[key] for key, h in headings.items()} for row in facts["noise"]["refly"]]
    text = "Stretches with over twice the usual noise, the worst first; distances are as flown."
    return Section(
        "To refly",
        [text if table else "No stretch has over twice the usual noise."],
        [_map("audit_noise", "The noise of each sample.")],
        table,
    )


def _noise(facts: Facts) -> Section:
    lines = sorted(facts["noise"]["lines"], key=lambda line: -line["noise"])
    worst = ", ".join(f"{line['line']} ({line['noise']:.1f} E)" for line in lines[:5])
    text = [f"A typical line has {facts['noise']['rms']:.1f} E rms. The noisiest are {worst}."]
    headings = {
        "line": "Line",
        "km": "Length, km",
        "noise": "Noise, E",
        "spikes": "Spikes",
        "gaps": "Gaps",
        "missing": "Missing values",
    }
    if lines[0]["inline_sum"] is not None:
        headings["inline_sum"] = "Inline sum, E"
        text.append(
            "The three inline outputs sum to zero over any geology. What their sum varies "
            "by from sample to sample is the instrument's own noise."
        )
    table = [{heading: line[key] for key, heading in headings.items()} for line in lines]
    return Section(
        "Noise by line",
        text,
        [_map("noise", "Noise on each line, with the worst named.", True)],
        table,
    )


def _withheld(facts: Facts) -> Section:
    table = [
        {
            "Grid": name,
            "Error, E rms": found["error"],
            "Power explained, %": found["explained"],
            "Estimated not to be noise, %": found["ceiling"],
        }
        for key, name in _GRIDS.items()
        if (found := facts.get(key))
    ]
    text = (
        "Every eighth line was left out, the grid was made again, and the line's "
        "raw samples were predicted. "
        "The error is mostly those samples' own noise, and the gaps are twice as "
        "wide as in the real grid."
    )
    return Section(
        "Withheld lines",
        [
            text
            if table
            else "No lines were withheld: there are too few, or quality.withhold is off."
        ],
        (),
        table,
    )


def sections(facts: Facts) -> list[Section]:
    lines, levelling, pairs = facts["noise"]["lines"], facts["levelling"], facts["repeats"]["pairs"]
    spikes, gaps, missing = (
        sum(line[key] for line in lines) for key in ("spikes", "gaps", "missing")
    )
    stages = [name for name in ("terrain", "filter", "levelling", "decorrugation") if name in facts]
    removed = [
        {"Stage": name.capitalize()}
        | {f"{c.capitalize()}, E": v for c, v in facts[name]["removed_rms"].items()}
        for name in stages
    ]
    repeats = [
        {
            "Lines": p["lines"],
            "Samples": p["samples"],
            "Raw, E rms": p["raw"],
            "Processed, E rms": p["processed"],
        }
        for p in pairs
    ]
    against = [
        {
            "Component": name.capitalize(),
            "Correlation": v["correlation"],
            "Computed, E": v["computed_rms"],
            "Delivered, E": v["delivered_rms"],
            "Difference, E": v["difference_rms"],
        }
        for name, v in facts.get("terrain", {}).get("against_channels", {}).items()
    ]
    corrections = (
        [
            (
                f"Offsets are {levelling['offset_rms']:.2f} E rms, and drifts "
                f"{levelling['drift_rms']:.2f} E."
            )
        ]
        if levelling.get("crossovers")
        else []
    )
    return [
        _opening(facts),
        Section(
            "Maps",
            pictures=[
                _map("final_tzz", "Tzz to interpret, with all that the audit found corrected."),
                _map("final_height", "The height at which it is given."),
                _map("final_tensor", "The six components.", True),
                _map("harmonic_tzz", "As delivered: one potential fitted to all the lines."),
                _map("tzz", "As delivered: the lines smoothed, levelled and gridded."),
            ],
        ),
        Section(
            "For interpretation",
            pictures=[_map(name, caption) for name, caption in _DERIVED.items()],
        ),
        _surfaces(facts),
        _refly(facts),
        _noise(facts),
        Section("Mis-ties", [_misties(levelling) + ".", *corrections]),
        Section(
            "Repeat lines",
            [
                "The difference between lines that fly the same ground."
                if pairs
                else "No line was flown twice."
            ],
            (),
            repeats,
        ),
        Section(
            "Spikes and gaps",
            [
                (
                    f"Spikes: {spikes:,}. Gaps: {gaps:,}. Missing values: {missing:,}. Unusable "
                    f"rows: {facts['survey']['unusable']:,}. The table of noise has them by line."
                )
            ],
            [_map("flight_plan", "The flight plan.")],
        ),
        Section(
            "Profiles and spectra",
            pictures=[
                _map("profiles", "The line and the tie through the largest anomaly.", True),
                _map("spectra", "Power along the lines.", True),
            ],
        ),
        Section(
            "What each stage removed",
            ["As rms. What was removed should show noise and stripes, and little of the geology."],
            [
                _map("stages", "Tzz at each stage.", True),
                _map("removed", "What each stage took from Tzz.", True),
            ],
            removed,
        ),
        Section("Terrain, beside the contractor's channels", table=against),
        _withheld(facts),
    ]
