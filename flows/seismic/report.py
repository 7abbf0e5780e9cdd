"""What the seismic flow says of each file."""

import math
from collections.abc import Sequence

from geoproc.plot.report import Picture, Row, Section
from geoproc.results import Record

from ..runtime.many import repaired
from ..runtime.run import Outcome, Run
from .records import Records
from .results import Deconvolution, Deconvolved, Written
from .sections import Contents
from .settings import SeismicSettings

_CAPTIONS = {
    "section": "The input, the output and the part removed, on one scale.",
    "record": "The input, the output and the part removed, on one scale.",
    "spectra": "Power spectra.",
    "wavelet": "The wavelet.",
    "reflectivity": "The reflectivity.",
}
_NOTE = (
    "Look first at the part removed: it should hold noise, and no events. Any that show there have "
    "been weakened in the output."
)
_MEASURES = (
    "The signal-to-noise ratio (SNR) is the output's power over the power removed (Durmaz, 2007). "
    "It says how much was removed, not how well. A plain Butterworth filter is given to compare "
    "with. For sections, leakage is the power in the removed part that follows the output's dips."
)


def _pictures(drawn: Sequence[str]) -> list[Picture]:
    return [
        Picture(name, caption, kind not in ("spectra", "wavelet"))
        for kind, caption in _CAPTIONS.items()
        for name in drawn
        if name.endswith(f".{kind}.png")
    ]


def _outcome(
    run: Run,
    name: str,
    results: Sequence[Record | None],
    summary: str,
    warnings: list[str],
    measured: Written,
    method: str,
) -> Outcome:
    table: list[Row] = [
        {
            "Traces": traces,
            "Filter": label,
            "SNR, dB": found.snr_db,
            "Variance removed": found.removed_variance,
            "Mean square difference from Butterworth": found.mse_to_butterworth,
            "Peak change, %": found.peak_change_percent,
        }
        for traces, both in measured.measures.items()
        for label, found in ((method, both.filter), ("Butterworth baseline", both.butterworth))
    ]
    pictures = _pictures(run.pictures(name))
    main = [picture for picture in pictures if picture.wide]
    rest = [picture for picture in pictures if not picture.wide]
    sections = [
        Section(name, [_NOTE], main),
        Section(f"{name}: spectra and measures", [_MEASURES], rest, table, folded=True),
    ]
    previews = [picture.file for picture in pictures[:1]]
    return Outcome(name, {name: results}, [summary], warnings, table, previews, sections)


def of_section(
    run: Run,
    name: str,
    settings: SeismicSettings,
    contents: Contents,
    written: Written,
    drawn: Written,
    source: Deconvolution | None,
) -> Outcome:
    fitted, arranged = contents.fitted, contents.arranged
    summary = (
        f"SEG-Y, {fitted.traces:,} traces of {fitted.samples:,} samples, as {arranged.geometry}"
    )
    for both in drawn.measures.values():
        if both.leakage_percent is not None and math.isfinite(both.leakage_percent):
            summary += (
                f"; {both.leakage_percent:.1f}% of the signal's power leaked into the part removed"
            )
    results = [
        fitted,
        arranged,
        written,
        drawn,
        Deconvolved(deconvolution=source) if source else None,
    ]
    warnings = fitted.warnings + repaired(written.repairs)
    return _outcome(run, name, results, summary, warnings, drawn, settings.filter.method)


def of_record(
    run: Run, name: str, settings: SeismicSettings, read: Records, written: Written
) -> Outcome:
    loaded = read.found
    change = min((both.filter.peak_change_percent for both in written.measures.values()), default=0)
    summary = (
        f"{loaded.format}, {sum(loaded.samples):,} samples; the peak changed by {change:+.2f}%"
    )
    warnings = loaded.warnings + repaired(written.repairs)
    if settings.deconvolution.method != "none":
        warnings.insert(0, "not deconvolved: that applies to SEG-Y only")
    return _outcome(
        run, name, [loaded, written], summary, warnings, written, settings.filter.method
    )
