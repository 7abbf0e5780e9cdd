"""Crossovers, levelling and decorrugation."""

import numpy as np
import pytest
from surveys import filtered, points_of, prism_tensor, rebuilt, spread, trace

from geoproc.ftg import decorrugate, level
from geoproc.ftg.lines.crossovers import find_crossovers
from geoproc.ftg.lines.making import make_survey
from geoproc.ftg.lines.partitions import Partitions
from geoproc.ftg.lines.repeats import all_repeats
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.tensor import stack
from geoproc.synthetic.dome import CENTRE, fly


@pytest.mark.parametrize("azimuth", [0, 37, 135])
def test_every_crossover_is_found_once(azimuth):
    layout = Layout(fly(size=3000.0, azimuth=azimuth).survey)
    crossovers = find_crossovers(layout)
    assert len(crossovers.fraction) == 16 * 3
    assert np.abs(crossovers.misties(layout.points)).max() < 1e-6


def test_planted_offsets_and_drifts_are_recovered():
    flown = fly(size=6000.0, azimuth=40, noise=0.3, offset=10, drape=0)
    levelled = level(flown.survey)
    assert spread(stack(flown.survey) - flown.truth) > 9
    # Crossovers cannot see a surface that is bilinear over the survey.
    x, y = Layout(flown.survey).rotated(points_of(flown.survey)[:, :2] - CENTRE).T / 3000
    blind, errors = np.c_[np.ones_like(x), x, y, x * y], stack(levelled) - flown.truth
    assert spread(errors - blind @ np.linalg.lstsq(blind, errors)[0]) < 0.5
    assert spread(errors) < 2
    assert trace(stack(levelled)) < 1e-9
    assert levelled.mistie_after < 0.05 * levelled.mistie_before


def test_a_level_survey_is_not_harmed():
    flown = fly(size=6000.0, offset=0)
    before = filtered(flown.survey)
    assert spread(stack(level(before)) - flown.truth) < 1.01 * spread(stack(before) - flown.truth)


def test_one_bad_crossover_moves_no_line():
    flown = fly(size=6000.0, noise=0.5, offset=5, drape=0)
    crossovers, tensor = find_crossovers(Layout(flown.survey)), stack(flown.survey)
    rows = [crossovers.before[90, 0], crossovers.after[90, 0]]
    tensor[rows, 3] += 300
    moved = stack(level(rebuilt(flown.survey, tensor=tensor))) - stack(level(flown.survey))
    assert np.abs(np.delete(moved, rows, axis=0)).max() < 2  # plain least squares gives about 50


def test_blocks_reflights_and_uncrossed_lines_are_all_levelled_or_left():
    survey = fly(size=3000.0, noise=0.3, offset=8, drape=0).survey
    points, tensor, line, tie = (
        points_of(survey),
        stack(survey),
        survey.line.values,
        survey.tie.values,
    )
    one = line == "1050"
    parts = [
        (points, tensor, line, tie),
        (points + np.array([4000, 0, 0]), tensor, np.char.add(line, "b"), tie),
        (points[one], tensor[one] + [0, 0, 0, 20, 0, 0], np.char.add(line[one], ".1"), tie[one]),
        (points[one] - [1500, 0, 0], tensor[one], np.char.add(line[one], "x"), tie[one]),
    ]
    points, tensor, line, tie = (np.concatenate(column) for column in zip(*parts, strict=True))
    whole = make_survey(*points.T, tensor, line=line, tie=tie)
    after = stack(level(whole))
    assert [(a.line.name, b.line.name) for a, b in all_repeats(Partitions.of(whole))] == [
        ("1050", "1050.1")
    ]
    assert np.abs(after[line == "1050.1"] - after[line == "1050"]).max() < 0.5
    np.testing.assert_array_equal(after[line == "1050x"], tensor[line == "1050x"])
    assert np.abs(after[line == "1050b"] - after[line == "1050"])[:, :3].max() < 1


def test_without_ties_nothing_changes():
    survey = fly(size=3000.0, ties=None).survey
    assert level(survey).crossovers == 0
    np.testing.assert_array_equal(stack(level(survey)), stack(survey))


@pytest.mark.parametrize("azimuth", [0, 62])
def test_stripes_are_removed_at_any_azimuth(azimuth):
    flown = fly(size=7000.0, azimuth=azimuth, noise=0.5, offset=0, stripes=5, ties=3000.0)
    after, lines = stack(decorrugate(flown.survey)), ~flown.survey.tie.values
    assert spread((after - flown.truth)[lines]) < 0.7 * spread(
        (stack(flown.survey) - flown.truth)[lines]
    )
    assert trace(after) < 1e-9
    assert np.abs(
        stack(decorrugate(flown.survey, limit=1.5)) - stack(flown.survey)
    ).max() == pytest.approx(1.5)


@pytest.mark.slow
def test_a_dyke_along_the_lines_keeps_its_amplitude():
    flown = fly(size=7000.0, noise=1, offset=0, stripes=3)
    dyke = prism_tensor(
        points_of(flown.survey) - [*CENTRE, 0], [1850, 1950, -9000, 9000, -1500, -30], 1500
    )
    without, having = (
        stack(decorrugate(rebuilt(flown.survey, tensor=stack(flown.survey) + d))) for d in (0, dyke)
    )
    crest = (dyke[:, 2] > 0.8 * dyke[:, 2].max()) & ~flown.survey.tie.values
    assert (having - without)[crest, 2].mean() > 0.9 * dyke[crest, 2].mean()
