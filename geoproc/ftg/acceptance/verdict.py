"""What was found of the flights, in plain sentences."""

from collections.abc import Sequence

from .findings import Acceptance, Finding, Flight

_NAMED = 6  # lines in one sentence; the files have them all
_FLIGHTS = 3  # that get a sentence of their own
_MEANINGS = {
    "off track": "It is {value:.0f} m off its planned track",
    "height": "It is {value:.0f} m from its planned height",
    "speed": "Its speed is {value:.0f}% from the survey's",
    "gap": "It has no data for {value:.0f} m",
    "separation": "It is {value:.0f} m from the next line",
    "noise": "Its noise is {value:.1f} E",
    "turbulence": "Its turbulence is {value:.3g}",
    "repeat": "It differs from an earlier pass as noise of {value:.1f} E would",
    "mis-tie": "It differs by {value:.1f} E from the lines that it crosses",
    "frozen": "Its values are frozen or interpolated",
    "step": "Its level jumps by {value:.0f} E",
    "sign": "Its sign is reversed",
    "misfit": "It is {value:.1f} sigmas from the field that its neighbours predict",
    "excluded": "A setting excludes it",
    "unplanned": "It lies on no planned line",
}
_DONE = {
    "none": "",
    "repaired": " It was repaired.",
    "left out": " It was left out of the map.",
    "kept": " It was kept as it is.",
}


def explained(finding: Finding) -> str:
    """Of its stretch."""
    limit = (
        "" if finding.limit is None else f", and the limit is {finding.limit:.3g} {finding.unit}"
    )
    meaning = _MEANINGS[finding.finding].format(value=finding.value)
    return f"{meaning}{limit.rstrip().replace(' %', '%')}.{_DONE[finding.action]}"


def titled(name: str) -> str:
    if name.lower().startswith("fl"):
        return name[0].upper() + name[1:]
    return f"Flight {name}" if any(map(str.isdigit, name)) else f'The flight "{name}"'


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listed(findings: Sequence[Finding]) -> str:
    kinds: dict[str, list[str]] = {}
    for finding in findings:
        kinds.setdefault(finding.label, []).append(finding.finding)
    named = [f"{label} ({', '.join(dict.fromkeys(own))})" for label, own in kinds.items()]
    more = f" and {len(named) - _NAMED} more" if len(named) > _NAMED else ""
    return ", ".join(named[:_NAMED]) + more


def of_flight(found: Acceptance, flight: Flight) -> str:
    own = [finding for finding in found.findings if finding.flight == flight.name]
    spoilt, name = [finding for finding in own if finding.spoils], titled(flight.name)
    text = f"{name} is accepted: {_counted(flight.lines, 'line')}, {flight.flown_km:,.0f} km."
    if spoilt:
        count = len({finding.track for finding in spoilt})
        state = "is rejected" if flight.accepted_km < flight.flown_km / 2 else "is accepted in part"
        lines = f"{count} of its {_counted(flight.lines, 'line')}"
        text = f"{name} {state}. Refly on {lines}: {_listed(spoilt)}."
    for action, words in ("repaired", "Repaired"), ("left out", "Left out of the map"):
        done = [finding for finding in own if finding.action == action]
        text += f" {words}: {_listed(done)}." if done else ""
    return text


def _totals(found: Acceptance) -> str:
    planned = "" if found.planned_km is None else f"{found.planned_km:,.0f} km are planned, "
    flown = f"{found.flown_km:,.0f} km are flown and {found.accepted_km:,.0f} km accepted"
    return f"In all, {planned}{flown}."


def verdict(found: Acceptance, new: Sequence[str] | None = None) -> list[str]:
    """The `new` flights lead. By default all are new."""
    fresh = [flight for flight in found.flights if new is None or flight.name in new]
    faulty = {finding.flight for finding in found.findings if finding.spoils}
    if len(fresh) > _FLIGHTS:
        count = sum(flight.name in faulty for flight in fresh)
        said = [
            f"Of {len(fresh)} flights, {count} need some reflying."
            if count
            else f"All {len(fresh)} flights are accepted."
        ]
        noted = {finding.flight for finding in found.findings}
        fresh = sorted(
            (f for f in fresh if f.name in noted), key=lambda f: f.accepted_km - f.flown_km
        )
        said += [of_flight(found, flight) for flight in fresh[:_FLIGHTS]]
    else:
        said = [of_flight(found, flight) for flight in fresh[::-1]]
    if new is not None and len(new) < len(found.flights):
        said.append(f"New since the last run: {', '.join(map(titled, new)) or 'nothing'}.")
        older = [f for f in found.findings if f.spoils and f.flight not in new]
        said += [f"Still to refly from earlier flights: {_listed(older)}."] if older else []
    if found.mended:
        said.append(f"Reflights have mended {_listed(found.mended)}.")
    best = found.reflights[0] if found.reflights else None
    if best and best.sigma_now and best.sigma_after:
        said.append(
            f"The reflight that is worth most is {best.km:.1f} km of {best.label}. It would take "
            f"the map's sigma there from {best.sigma_now:.1f} to {best.sigma_after:.1f} E."
        )
    return [*said, _totals(found)]
