"""A flight against its plan, and the profile of a finding."""

from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .._arrays import Array
from ..ftg.acceptance.findings import Finding
from ..ftg.lines.survey import Layout, Line
from .colours import Style
from .figure import FILTERED, OTHER, RAW, plain, with_margins
from .maps import HALO, paths_of, plan_canvas

_REJECTED, _REPAIRED = "#c00000", "#e6a700"
_LABELLED = 25  # findings


def _stretch(layout: Layout, line: Line, finding: Finding) -> Array:
    return layout.along(line, np.linspace(finding.start, finding.end, 40))


def flight_map(
    layout: Layout,
    own: Sequence[int],
    findings: Sequence[Finding],
    plan: Sequence[Sequence[Sequence[float]]],
    title: str,
    crs: str | None,
) -> Figure:
    """`own` are the tracks to bring out."""
    lines = {line.track: line for line in layout.lines}
    paths = dict(zip(lines, paths_of(layout), strict=True))
    planned = [np.array(path) for path in plan]
    figure, axes = plan_canvas(np.vstack([*paths.values(), *planned]), Style(crs))
    thin = min(0.8, 80 / len(paths))
    stretches = [_stretch(layout, lines[f.track], f) for f in findings]
    for label, drawn, colour, width, dashes in (
        ("planned", planned, "k", thin / 2, ":"),
        ("other flights", [p for track, p in paths.items() if track not in own], RAW, thin, "-"),
        ("flown", [paths[track] for track in own], FILTERED, 1.3 * thin, "-"),
        (
            "repaired",
            [s for s, f in zip(stretches, findings, strict=True) if f.action == "repaired"],
            _REPAIRED,
            2.5,
            "-",
        ),
        (
            "to refly",
            [s for s, f in zip(stretches, findings, strict=True) if f.spoils],
            _REJECTED,
            2.5,
            "-",
        ),
    ):
        if drawn:
            axes.add_collection(
                LineCollection(drawn, colors=colour, lw=width, ls=dashes, label=label), False
            )
    for number, (finding, path) in enumerate(zip(findings[:_LABELLED], stretches, strict=False)):
        x, y = path[8 + 11 * (number % 3)]  # staggered, as findings often lie side by side
        axes.text(x, y, plain(f"{finding.line}: {finding.finding}"), size=8, path_effects=HALO)
    axes.legend(loc="upper left", ncols=5, fontsize=8, columnspacing=1, handlelength=1.4)
    axes.set_title(plain(title), y=1)
    return figure


def finding_profile(finding: Finding) -> Figure:
    shown, figure = finding.profile, with_margins(7, 2.4)
    assert shown
    axes, km = figure.subplots(), np.array(shown.distance) / 1000
    values = np.array(shown.value, float)
    if len(km) > 2:  # no line is drawn across a gap
        gaps = np.flatnonzero(np.diff(km) > 5 * np.median(np.diff(km))) + 1
        axes.plot(
            np.insert(km, gaps, np.nan),
            np.insert(values, gaps, np.nan),
            ".-",
            color=FILTERED,
            lw=1,
            ms=2,
            label="flown",
        )
    if shown.expected:
        name = "limit" if shown.expected[0] == round(finding.limit or np.nan, 2) else "expected"
        axes.plot(km, np.array(shown.expected, float), color=OTHER, lw=1.2, label=name)
    axes.axvspan(finding.start / 1000, finding.end / 1000, color=_REJECTED, alpha=0.1, lw=0)
    axes.set(xlabel="Distance as flown, km", ylabel=shown.label)
    axes.set_title(plain(f"{finding.label}: {finding.finding}"), loc="left", size=11)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, fontsize=8, frameon=False)
    return figure
