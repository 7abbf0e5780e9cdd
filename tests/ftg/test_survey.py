"""From rows to lines."""

import numpy as np
import pytest
from surveys import points_of, rebuilt

from geoproc.ftg.lines.checks import survey_warnings
from geoproc.ftg.lines.making import make_survey
from geoproc.ftg.lines.survey import Layout
from geoproc.ftg.tensor import AXES, from_axes, stack
from geoproc.synthetic.dome import fly


def tracks(survey):
    return {frozenset(map(tuple, points_of(survey)[line.rows])) for line in Layout(survey).lines}


def test_the_layout_is_measured(flown):
    layout = Layout(flown.survey)
    assert (layout.azimuth, layout.spacing, layout.step) == pytest.approx((25, 200, 50), rel=0.03)


def test_lines_and_ties_are_found_without_any_marks(flown):
    found = make_survey(*points_of(flown.survey).T, stack(flown.survey))
    assert len(Layout(found).lines) == len(Layout(flown.survey).lines)
    assert (found.tie.values == flown.survey.tie.values).mean() > 0.999


def test_the_order_of_rows_changes_no_line(flown):
    order = np.random.default_rng(0).permutation(flown.survey.sizes["sample"])
    shuffled = rebuilt(flown.survey, order)
    np.testing.assert_array_equal(shuffled.track, flown.survey.track[order])
    for line in Layout(shuffled).lines:
        assert np.diff(line.distance).max() < 60


def test_a_line_in_several_blocks_is_one_line(flown):
    rows = np.arange(flown.survey.sizes["sample"])
    assert tracks(rebuilt(flown.survey, np.r_[rows[:40], rows[500:], rows[40:500]])) == tracks(
        flown.survey
    )


def test_a_line_and_a_tie_of_one_name_stay_apart(flown):
    line = flown.survey.line.values.copy()
    line[line == line[-1]] = line[1000]
    assert tracks(
        make_survey(*points_of(flown.survey).T, stack(flown.survey), line=line)
    ) == tracks(flown.survey)


@pytest.mark.parametrize("stray", [(0, 0), (503_000, 3_500_000), (np.nan, 3_300_000)])
def test_a_stray_position_keeps_its_row_and_loses_its_values(flown, stray):
    points = points_of(flown.survey)
    points[333, :2] = stray
    survey = make_survey(*points.T, stack(flown.survey), line=flown.survey.line.values)
    assert np.flatnonzero(np.isnan(survey.tzz)).tolist() == [333]
    assert Layout(survey).spacing == pytest.approx(200, rel=0.03)


@pytest.mark.parametrize("azimuth", [0, 30, 90])
@pytest.mark.parametrize("true", AXES)
def test_wrong_axes_are_named(azimuth, true):
    survey = fly(size=6000.0, azimuth=azimuth).survey
    delivered = stack(survey) @ np.linalg.inv(from_axes(AXES[true])).T
    for stated, axes in AXES.items():
        warnings = survey_warnings(rebuilt(survey, tensor=delivered @ from_axes(axes).T), stated)
        assert [f"input.axes={true}" in warning for warning in warnings] == [True] * (
            stated != true
        )


@pytest.mark.parametrize(
    ("scale", "words"),
    [
        ([1, 1, 1, -1, 1, 1], "Txy seems to have the wrong sign"),
        (1e-9, "cannot be Eötvös"),
        (1e4, "cannot be Eötvös"),
    ],
)
def test_signs_and_units_are_checked(flown, scale, words):
    (warning,) = survey_warnings(rebuilt(flown.survey, tensor=stack(flown.survey) * scale))
    assert words in warning
