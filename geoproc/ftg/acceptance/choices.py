"""The lines, flights and stretches that a user excludes or keeps."""

import re
from collections.abc import Mapping, Sequence

from ...errors import nearest
from ..lines.survey import Line
from .findings import Finding

_CHOICE = re.compile(
    r"(?:flight (?P<whole>.+)|(?:(?:line|tie) )?(?P<line>.+?)(?:,? pass (?P<nth>\d+))?"
    r"(?: in flight (?P<flight>.+?))?(?: from (?P<start>\d*\.?\d+) to (?P<end>\d*\.?\d+) km)?)",
    re.IGNORECASE,
)


def _named(text: str, lines: Sequence[Line], flights: Mapping[int, str]) -> list[Finding]:
    outright = [Finding.on(line, "excluded") for line in lines if line.name == text]
    said = _CHOICE.fullmatch(text)
    if outright or not said:
        return outright
    start, end = 1000 * float(said["start"] or 0), 1000 * float(said["end"] or "inf")
    return [
        Finding(track=line.track, finding="excluded", start=start, end=min(end, line.length))
        for line in lines
        if said["line"] in (None, line.name)
        and (said["whole"] or said["flight"]) in (None, flights[line.track])
        and int(said["nth"] or 0) in (0, line.nth or 1)
        and start <= min(end, line.length)
    ]


def chosen(
    texts: Sequence[str], lines: Sequence[Line], flights: Mapping[int, str], setting: str
) -> tuple[list[Finding], list[str]]:
    """The stretches, and warnings. A job's settings may name a line that is yet to be flown."""
    found, warnings = [], []
    known = {*(line.name for line in lines), *(f"flight {name}" for name in flights.values())}
    for text in texts:
        stretches = _named(" ".join(text.split()), lines, flights)
        found += [each.model_copy(update={"action": "left out"}) for each in stretches]
        if not stretches:
            warnings.append(f"acceptance.{setting}: nothing is {text!r}; {nearest(text, known)}")
    return found, warnings


def with_kept(findings: Sequence[Finding], kept: Sequence[Finding]) -> list[Finding]:
    """A finding that lies mostly in a kept stretch is still listed, but changes nothing."""

    def is_kept(finding: Finding) -> bool:
        shared = (
            min(finding.end, each.end) - max(finding.start, each.start)
            for each in kept
            if each.track == finding.track
        )
        return max(shared, default=-1) >= (finding.end - finding.start) / 2

    return [f.model_copy(update={"action": "kept"}) if is_kept(f) else f for f in findings]
