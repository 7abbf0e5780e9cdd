"""What a run says of its flights: at once, in a page for each, and in the report."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from geoproc import storage
from geoproc.ftg.acceptance.accept import flights_by_track
from geoproc.ftg.acceptance.findings import Acceptance, Finding, Flight
from geoproc.ftg.acceptance.verdict import explained, of_flight, titled, verdict
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.maps.state import AS_DELIVERED
from geoproc.io.acceptance import write_findings, write_reflights
from geoproc.io.survey.description import Description
from geoproc.plot.acceptance import finding_profile, flight_map
from geoproc.plot.figure import save
from geoproc.plot.report import Picture, Row, Section, render
from geoproc.results import Record

from ..runtime.cache import published
from ..runtime.task import cached_task

_PROFILES = 40  # on one flight's page; its table has every finding
_ROWS = 100  # of a table in the report; the files have them all


class News(Record):
    new_flights: list[str]


def news(found: Acceptance, destination: Path) -> News:
    """The flights that the run before this one did not have. A mere rerun repeats that run's."""
    now = {flight.name: flight.samples for flight in found.flights}
    try:
        last = json.loads((destination / "run.json").read_bytes())["results"]["acceptance"]
        before = {flight["name"]: flight["samples"] for flight in last["flights"]}
        if before == now:
            return News(new_flights=last["new_flights"])
    except (OSError, ValueError, LookupError, TypeError):
        before = {}
    return News(new_flights=[name for name, samples in now.items() if before.get(name) != samples])


def said(found: Acceptance, survey: Description, destination: Path) -> list[str]:
    unread = [f"A file could not be read, and was left out: {cause}." for cause in survey.unread]
    return [*verdict(found, news(found, destination).new_flights), *unread]


def warnings(found: Acceptance) -> list[str]:
    count = len({finding.track for finding in found.findings if finding.spoils})
    lines = "one line needs" if count == 1 else f"{count} lines need"
    return [f"{lines} some reflying; see acceptance.csv"] * bool(count) + found.warnings


def pages_of(found: Acceptance) -> dict[str, str]:
    """Each flight's. Names that differ only in what a file's name cannot hold are numbered."""
    pages: dict[str, str] = {}
    for number, flight in enumerate(found.flights, 1):
        stem = re.sub(r"[^\w-]+", "_", flight.name, flags=re.ASCII)[:60].lower()
        page = f"flights/flight_{stem.removeprefix('flight_')}.html"
        pages[flight.name] = f"{page[:-5]}~{number}.html" if page in pages.values() else page
    return pages


def findings_table(findings: Sequence[Finding]) -> list[Row]:
    return [
        {
            "Line": finding.label,
            "Flight": finding.flight,
            "Finding": finding.finding,
            "From, km": round(finding.start / 1000, 1),
            "To, km": round(finding.end / 1000, 1),
            "What it means": explained(finding),
        }
        for finding in findings
    ]


def _reflights_table(found: Acceptance) -> list[Row]:
    return [
        {
            "Rank": rank,
            "Line": each.label,
            "For": ", ".join(each.findings),
            "Length, km": each.km,
            "Sigma there now, E": each.sigma_now,
            "After, E": each.sigma_after,
            "Gain for each km": each.gain_per_km,
        }
        for rank, each in enumerate(found.reflights[:_ROWS], 1)
    ]


def sections(found: Acceptance) -> list[Section]:
    flights: list[Row] = [
        {"Flight": f.name, "Lines": f.lines, "Flown, km": f.flown_km, "Accepted, km": f.accepted_km}
        for f in found.flights
    ]
    ranked = (
        "The best to fly first lowers the map's variance most for each kilometre. The gain is that "
        "fall in Tzz's variance, summed over the map, in E² km². reflights.csv has the waypoints."
    )
    return [
        Section("Flights", table=flights, links=list(pages_of(found).values())),
        Section("Findings", table=findings_table(found.findings[:_ROWS])),
        Section(
            "To refly",
            [ranked if found.reflights else "Nothing needs reflying."],
            table=_reflights_table(found),
        ),
    ]


@cached_task("write the findings")
def write_acceptance(accepted: Partitions) -> None:
    found, files = accepted.acceptance, map(published, ("reflights.csv", "reflights.geojson"))
    write_findings(found.findings, published("acceptance.csv"))
    write_reflights(found.reflights, accepted.attrs.get("crs"), *files)


def _flight_page(found: Acceptance, flight: Flight, map_file: Path, folder: Path) -> str:
    own = [finding for finding in found.findings if finding.flight == flight.name]
    pictures = []
    for number, finding in enumerate([each for each in own if each.profile][:_PROFILES]):
        save(folder / f"{number}.png", finding_profile, finding, dpi=90, state="Before any repair")
        pictures.append(Picture(str(folder / f"{number}.png"), explained(finding)))
    mended = [
        f"{finding.label} had a finding ({finding.finding}), which {finding.mended_by} has mended."
        for finding in found.mended
        if finding.flight == flight.name
    ]
    parts = [
        Section("Verdict", pictures=[Picture(str(map_file), of_flight(found, flight))], leads=True)
    ]
    parts += [Section("Findings", (), pictures, findings_table(own))] if own else []
    return render(titled(flight.name), mended, [], parts)


@cached_task("draw the flights")
def draw_flights(delivered: Partitions, accepted: Partitions) -> None:
    found, lines, folder = accepted.acceptance, delivered.only(()).decimated, storage.scratch.get()
    layout, flights, crs = Layout(lines), flights_by_track(lines), lines.attrs.get("crs")
    assert folder
    whole = layout, list(flights), found.findings, found.plan, "All flights", crs
    save(published("maps/acceptance.png"), flight_map, *whole, state=AS_DELIVERED)
    for flight, page in zip(found.flights, pages_of(found).values(), strict=True):
        own = [track for track, name in flights.items() if name == flight.name]
        findings = [finding for finding in found.findings if finding.flight == flight.name]
        shown = layout, own, findings, found.plan, titled(flight.name), crs
        save(folder / "map.png", flight_map, *shown, dpi=90, state=AS_DELIVERED)
        published(page).write_text(
            _flight_page(found, flight, folder / "map.png", folder), "utf-8", "replace"
        )
