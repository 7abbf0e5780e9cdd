"""Faults that are planted in lines, and lines that have none."""

import json
from contextvars import copy_context
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from geoproc.flows.runtime.cache import Cache
from surveys import only, points_of, rebuilt, spread

from geoproc import ftg, storage
from geoproc.ftg.acceptance import in_tiles
from geoproc.ftg.acceptance.findings import Acceptance
from geoproc.ftg.acceptance.worth import Beside, Prior, worth
from geoproc.ftg.harmonic.field import Frame
from geoproc.ftg.harmonic.inversion import FINE, Inversion
from geoproc.ftg.harmonic.sampler import Sampler
from geoproc.ftg.harmonic.tuning import tune
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.survey import Layout, subset
from geoproc.ftg.noise.model import estimate_noise
from geoproc.ftg.tensor import from_channels, stack, to_channels, turned
from geoproc.ftg.terrain.relief import lattice
from geoproc.synthetic.dome import CENTRE, fly, sphere_field, spoil

pytestmark = pytest.mark.slow
SIZE, STRETCH = 5000.0, slice(30, 70)
STEP = from_channels(np.array([-60.0, 25, 30, -40, 20]))


@pytest.fixture(scope="module")
def flown():
    """Lines 1010 to 1260 run north, 200 m apart; 1130 and 1140 cross the dome."""
    return fly(seed=5, size=SIZE, noise=5)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    path, half = tmp_path_factory.mktemp("plan") / "plan.csv", SIZE / 2
    ends = [[(at, -half), (at, half)] for at in np.arange(-half, half + 1, 200)]
    ends += [[(-half, at), (half, at)] for at in np.arange(-half + 200, half, 1000)]
    rows = [
        f"P{n},{CENTRE[0] + x},{CENTRE[1] + y},90" for n, pair in enumerate(ends) for x, y in pair
    ]
    path.write_text("\n".join(["Line,Easting,Northing,Altitude", *rows, ""]))
    return path


def rows_of(survey, line, part=slice(None)):
    return np.flatnonzero(survey.line.values == str(line))[part]


def spoilt(survey, **changes):
    """Each change is a line's name after a letter, and a function of its tensor."""
    tensor = stack(survey)
    for name, change in changes.items():
        rows = rows_of(survey, name[1:])
        tensor[rows] = change(tensor[rows].copy())
    return rebuilt(survey, tensor=tensor).assign_attrs(crs=survey.crs)


def within(change, part=STRETCH):
    def changed(tensor):
        tensor[part] = change(tensor[part])
        return tensor

    return changed


def accepted(survey, **options):
    lines = ftg.accept(survey, audited=survey, **options)
    found = Acceptance.model_validate_json(lines.acceptance)
    return lines, found, {(f.line, f.finding) for f in found.findings}


def in_flights(survey, lines=8):
    codes = np.unique(survey.line.values.astype(int), return_inverse=True)[1] // lines
    names = json.dumps([str(n + 1) for n in range(codes.max() + 1)])
    return survey.assign_coords(flight=("sample", codes)).assign_attrs(flights=names)


def test_a_good_survey_is_accepted_as_it_is(flown, plan):
    lines, found, listed = accepted(flown.survey, plan=plan)
    assert (listed, lines.equals(flown.survey)) == (set(), True)
    assert found.planned_km == pytest.approx(31 * 5) == pytest.approx(found.accepted_km)
    assert found.flown_km == pytest.approx(sum(n.length for n in Layout(lines).lines) / 1000)
    assert ftg.verdict(lines).startswith("Flight 1 is accepted: 31 lines")


def test_the_contract(flown, plan):
    survey, rng = flown.survey.copy(deep=True), np.random.default_rng(0)
    survey.easting.values[rows_of(survey, 1030, STRETCH)] += 70
    survey.height.values[rows_of(survey, 1060, STRETCH)] += 50
    survey.easting.values[rows_of(survey, 1090, slice(30, 45))] += 70  # for under 1 km
    survey = spoilt(survey, L1200=lambda t: t + 4 * (t - flown.truth[rows_of(survey, 1200)]))
    survey = rebuilt(
        survey, np.delete(np.arange(len(flown.truth)), rows_of(survey, 1220, slice(40, 52)))
    )
    time, turbulence = survey.distance.values / 60, rng.normal(30, 3, survey.sizes["sample"])
    time[rows_of(survey, 1240)] *= 0.7
    turbulence[rows_of(survey, 1250, STRETCH)] *= 3
    survey = survey.assign(time=("sample", time), turbulence=("sample", turbulence))
    _, found, listed = accepted(survey, plan=plan, neighbours=False)
    unplanned = {("1200", "noise"), ("1220", "gap"), ("1240", "speed"), ("1250", "turbulence")}
    assert listed == unplanned | {("1030", "off track"), ("1060", "height")}
    assert found.planned_km - found.accepted_km == pytest.approx(2 + 2 + 5 + 0.65 + 5 + 2, abs=0.6)
    assert [each.line for each in found.reflights][-1] in (
        "1240",
        "1250",
        "1030",
    )  # which are sound
    survey.easting.values[rows_of(survey, 1030, STRETCH)] += 60
    assert accepted(survey, neighbours=False)[2] == unplanned | {("1030", "separation")}
    survey["terrain"] = 0 * survey.height
    assert ("1060", "height") in accepted(survey, neighbours=False, clearance=90)[2]


def test_falcons_noise_is_that_of_its_complements(flown):
    survey, rng = only(flown.survey, "txy", "tuv"), np.random.default_rng(0)
    for name in "txy_noise", "tuv_noise":
        survey[name] = "sample", rng.normal(0, 2.8, survey.sizes["sample"])
    survey.tuv_noise.values[rows_of(survey, 1100)] *= 2.2
    (finding,) = accepted(survey, neighbours=False)[1].findings
    assert (finding.line, finding.value, finding.limit) == ("1100", pytest.approx(6.2, abs=0.8), 5)


FAULTS = {
    "L1040": within(lambda t: t[:1]),
    "L1140": lambda t: -t,
    "L1210": within(lambda t: t + STEP, slice(45, None)),
}


@pytest.mark.parametrize("names", [(), ("txy", "tuv")], ids=["FTG", "Falcon"])
def test_what_is_certain_is_repaired_and_the_rest_left_out(flown, names):
    clean, survey = (
        only(s, *names) if names else s for s in (flown.survey, spoilt(flown.survey, **FAULTS))
    )
    lines, _, listed = accepted(survey)
    assert listed == {("1040", "frozen"), ("1140", "sign"), ("1210", "step")}
    left_out = np.flatnonzero(lines.track < 0)
    assert set(rows_of(survey, 1040, slice(31, 70))) <= set(left_out)
    assert len(left_out) < 45
    assert np.nanmax(np.abs(stack(lines) - stack(clean))) < 0.15 * np.abs(STEP).max()


def test_the_map_is_as_good_as_a_clean_one_and_says_where_it_is_not(flown):
    survey = spoilt(flown.survey, **FAULTS, L1050=within(lambda t: t[:1]))
    points = CENTRE + lattice(*[np.arange(-2200, 2200, 100.0)] * 2)
    at, hole = (points, np.full(len(points), 90.0)), points_of(survey)[rows_of(survey, 1040, [50])]
    truth = sphere_field(flown.spheres, np.column_stack(at))[:, :6]
    fits = [ftg.potential(lines) for lines in (flown.survey, accepted(survey)[0], survey)]
    clean, mended, unmended = (spread(fit.fields(*at)[:, :6] - truth) for fit in fits)
    assert mended < 1.1 * clean < 0.75 * unmended
    before, after = (fit.sigmas(hole[:, :2], hole[:, 2])[0, 2] for fit in fits[:2])
    assert after > 1.1 * before


@pytest.mark.parametrize(
    "change",
    [
        lambda t: 2 * t,
        lambda t: t[:, [0, 1, 2, 3, 5, 4]],
        lambda t: t * [1, 1, 1, 1, 1, -1],
        lambda t: np.roll(t, 7, axis=0),
        lambda t: from_channels(turned(to_channels(t), 60.0)),
        lambda t: t + np.outer(np.sin(np.arange(len(t)) / 6), STEP / 2),
        within(lambda t: t + np.outer(np.hanning(len(t)), [0, 0, 0, 50, 0, 0]), slice(10, 35)),
        within(lambda t: t + STEP, slice(15, 35)),
    ],
    ids=["gain", "swap", "one sign", "clock", "heading", "swell", "bump", "box"],
)
def test_a_fault_of_no_name_is_a_misfit_of_its_own_line(flown, change):
    lines, _, listed = accepted(spoilt(flown.survey, L1130=change))
    assert listed - {("1130", "noise")} == {("1130", "misfit")}  # a gain raises the noise too
    assert 10 < (lines.track < 0).sum() <= len(rows_of(lines, 1130))


@pytest.mark.parametrize("length", [0, 1500], ids=["a sphere", "a ridge"])
def test_geology_under_one_line_is_no_fault(flown, length):
    at = points_of(flown.survey)
    place = at[rows_of(flown.survey, 1050, 30)]
    along = np.arange(0, length + 1, 40.0)
    spheres = [(place[0] + 15, place[1] + y, 5, 40, 3000 if length else 9000) for y in along]
    field = sphere_field(spheres, at)[:, :6]
    assert field[:, 2].max() > 100
    assert accepted(rebuilt(flown.survey, tensor=stack(flown.survey) + field))[2] == set()


def test_a_first_flight_is_judged_without_ties(flown):
    first = (flown.survey.line >= "1100") & (flown.survey.line < "1180") & ~flown.survey.tie
    survey = rebuilt(flown.survey, first.values).assign_attrs(crs=flown.survey.crs)
    assert accepted(survey)[2] == set()
    assert accepted(spoilt(survey, L1140=FAULTS["L1140"]))[2] == {("1140", "sign")}
    loud = rebuilt(survey, tensor=stack(survey) + 6 * (stack(survey) - flown.truth[first]))
    assert ftg.verdict(accepted(loud)[0]).startswith("Flight 1 is rejected. Refly on")


def test_a_whole_flight_of_reversed_lines_is_repaired(flown):
    names = {f"L{name}": FAULTS["L1140"] for name in range(1090, 1170, 10)}
    lines, _, listed = accepted(in_flights(spoilt(flown.survey, **names)))
    assert listed == {(name[1:], "sign") for name in names}
    np.testing.assert_allclose(stack(lines), stack(flown.survey))


def again(survey, good, line, **changes):
    """With a later pass of one of the `good` survey's lines."""
    more = spoilt(good, **changes).isel(sample=rows_of(good, line))
    both = xr.concat([survey, more], "sample")
    return rebuilt(both).assign_attrs(crs=good.crs)


def test_a_reflight_replaces_the_finding_and_a_bad_one_does_not(flown, plan):
    survey = spoilt(flown.survey, L1040=FAULTS["L1040"])
    lines, found, listed = accepted(again(survey, flown.survey, 1040), plan=plan, neighbours=False)
    assert (listed, found.reflights, found.accepted_km) == (
        set(),
        [],
        pytest.approx(found.planned_km),
    )
    assert [(f.label, f.mended_by) for f in found.mended] == [
        ("Line 1040, pass 1", "Line 1040, pass 2")
    ]
    assert (lines.track < 0).sum() >= 39  # the frozen stretch still stays out
    found = accepted(again(survey, flown.survey, 1040, L1040=FAULTS["L1040"]), neighbours=False)[1]
    assert sorted(finding.nth for finding in found.findings) == [1, 2]


def test_repeats_and_misties_that_disagree(flown):
    def swell(tensor):
        return tensor + np.outer(np.sin(np.arange(len(tensor)) / 9), STEP)

    survey = again(spoilt(flown.survey, L1200=swell), flown.survey, 1040, L1040=swell)
    found = accepted(survey, neighbours=False)[1]
    listed = {(f.label, f.finding) for f in (*found.findings, *found.mended)}
    assert {("Line 1040, pass 2", "repeat"), ("Line 1200", "mis-tie")} <= listed
    assert {label for label, _ in listed} == {"Line 1040, pass 2", "Line 1200"}


def test_a_user_excludes_or_keeps_a_line_a_flight_or_a_stretch(flown):
    survey = in_flights(spoilt(flown.survey, L1040=FAULTS["L1040"]), 3)
    exclude = "Line 1100", "flight 7", "1150 from 1 to 2.5 km", "1155"
    lines, found, _ = accepted(survey, exclude=exclude, keep=["1040"], neighbours=False)
    out = lines.track.values < 0
    assert set(survey.line.values[out]) == {"1100", "1190", "1200", "1210", "1150"}
    assert np.ptp(survey.distance.values[out & (survey.line == "1150")]) == pytest.approx(
        1500, abs=100
    )
    assert [f.action for f in found.findings if f.finding == "frozen"] == ["kept"]
    assert "nothing is '1155'" in found.warnings[0]
    assert accepted(survey, repair=False, neighbours=False)[0].equals(survey)


def test_the_predicted_gain_of_a_reflight_is_that_of_really_adding_the_line(flown):
    """The variance that a line takes away is that of the change which it makes to the fit."""
    whole, missing = flown.survey, flown.survey.line.values == "1070"
    noise, layout = estimate_noise(whole), Layout(whole)
    noise = replace(
        noise, covariance=np.broadcast_to(np.median(noise.covariance, 0), noise.covariance.shape)
    )
    frame = Frame.of(layout, whole.height.values)
    both = Inversion(whole, noise, frame)
    tune(both)
    both.gain[:] = 1
    kept = np.flatnonzero(~missing)
    fewer = Inversion(
        subset(whole, kept), noise.of(whole, kept), frame, both.errors.scales, both.variances
    )
    points = CENTRE + lattice(*[np.arange(-2500, 2501, 50.0)] * 2)
    nodes = Sampler(both.plane, both.plane.places(points), np.full(len(points), 90.0))
    rng, changes = np.random.default_rng(0), []
    for _ in range(16):
        truth = np.sqrt(both.spectrum) * both.plane.forward(rng.standard_normal(both.plane.shape))
        data = both.sampler.sample(truth) + both.errors.draw(rng)
        change = (
            both.solve(data, FINE).transform
            - fewer.solve(data[~missing[layout.rows]], FINE).transform
        )
        changes.append(np.sum(nodes.sample(change)[:, 0] ** 2) * 50**2)
    across = 200.0 * np.r_[-5:0, 1:6]
    beside = Beside(across, np.full(10, 90.0), np.ones(10), 1 / 1000)
    predicted = worth(Prior.of(both), np.r_[CENTRE - [1300, 0], 90], 0.0, beside).gain * SIZE
    assert predicted == pytest.approx(np.mean(changes), rel=0.25)


def test_tiles_and_partitions_find_the_same(flown, tmp_path):
    ftg.write(survey := spoilt(flown.survey, **FAULTS), tmp_path / "s.xyz")
    parts = ftg.read(tmp_path / "s.xyz", samples=1000, side=16)
    tiled, whole = ftg.accept(parts, audited=parts), accepted(survey)
    assert (len(parts), parts.is_large) == (3, True)
    assert {(f.line, f.finding) for f in tiled.acceptance.findings} == whole[2]
    assert np.nanmax(np.abs(stack(tiled.load()) - stack(whole[0]))) < 0.1 * np.abs(STEP).max()


def test_gusts_are_no_misfit_and_hide_no_reversed_line(flown):
    found = ftg.accept(spoilt(spoil(flown, gusts=0.7).survey, L1140=lambda t: -t)).acceptance
    findings = Acceptance.model_validate_json(found).findings
    assert [(f.line, f.finding) for f in findings if f.action != "none"] == [("1140", "sign")]


def test_an_added_flight_repeats_only_the_tiles_that_it_touches(tmp_path, monkeypatch):
    survey, tested, test = fly(size=12_000.0, step=100.0).survey, [], in_tiles.against_neighbours
    survey = spoilt(survey, L1600=lambda tensor: -tensor)
    monkeypatch.setattr(in_tiles, "against_neighbours", lambda *a: tested.append(1) or test(*a))

    def run(lines, audited=None, cache=tmp_path / "cache"):
        """How many tiles are tested, and what is found."""
        tested.clear()
        parts, seen = (replace(Partitions.of(each), side=24) for each in (lines, audited or lines))
        context = copy_context()
        context.run(storage.memo.set, Cache.at(cache))
        found = context.run(ftg.accept, parts, audited=seen).acceptance.findings
        return len(tested), [finding for finding in found if finding.action != "none"]

    before = rebuilt(survey, survey.tie.values | (survey.line.values < "1590"))
    tiles, found = run(before)
    assert (tiles >= 6, found, run(before)) == (True, [], (0, []))
    # The audit's corrections change a little with each flight, and may change much.
    assert run(before, before.assign(txz=before.txz + 0.1))[0] == 0
    assert run(before, before.assign_coords(northing=before.northing + 1))[0] == 0
    again, found = run(survey)
    assert (again <= tiles / 2, [(f.line, f.finding) for f in found]) == (True, [("1600", "sign")])
    assert run(survey, cache=tmp_path / "empty")[1] == found
    assert run(survey, survey.assign(txz=survey.txz + 10))[0] >= tiles
