from pathlib import Path

import pytest
from geoproc.flows.config import choices, leaves, load_config
from geoproc.flows.runtime.settings import Filter
from geoproc.flows.settings import Settings
from running import DATA, command

from geoproc import filters
from geoproc.errors import InputError


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("filter.metod=kalman", "no setting filter.metod; did you mean filter.method"),
        ("grids.cell=5", "no setting grids.cell; did you mean grid.cell"),
        ("crs=EPSG:4326", "did you mean input.crs"),
        ("filter.method=kallman", "did you mean kalman"),
        ("grid.cell=-5", "grid.cell cannot be '-5'; it should be greater than 0"),
        ("grid.cell=nan", "grid.cell cannot be"),
        ("filter=kalman", "it is a section"),
        ("filter.method", "section.key=value"),
    ],
)
def test_a_bad_setting_is_refused_with_the_nearest_good_one(change, words):
    with pytest.raises(InputError, match=words):
        load_config(None, [change])


def test_paths_are_relative_to_the_file_and_set_overrides_it(tmp_path):
    text = (
        '[maps]\nwells = "wells.csv"\nclip = 2\n[[jobs]]\nname = "a"\nflow = "ftg"\ninput = '
        '"in"\ndestination = "out"\nsettings.maps.clip = 3\n'
    )
    (tmp_path / "a.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    config = load_config(
        tmp_path / "a.toml",
        ["maps.clip=1", "maps.overlays=a.json,b.json", "input.missing=[-1, 'x']"],
    )
    (job,) = config.jobs
    assert (config.maps.wells, config.maps.clip, config.input.missing) == (
        tmp_path / "wells.csv",
        1,
        ("-1", "x"),
    )
    assert config.maps.overlays == (Path.cwd() / "a.json", Path.cwd() / "b.json")
    assert (job.input, job.settings.maps.clip, job.settings.maps.wells) == (
        tmp_path / "in",
        3,
        tmp_path / "wells.csv",
    )


@pytest.mark.parametrize(("encoding", "guessed"), [("cp1252", True), ("utf-16", False)])
def test_a_guessed_code_page_is_reported(tmp_path, caplog, encoding, guessed):
    (tmp_path / "a.toml").write_text('[maps]\ntitle = "Köln"\n', encoding)
    assert load_config(tmp_path / "a.toml").maps.title == "Köln"
    assert ("save it as UTF-8" in caplog.text) == guessed


def test_bad_toml_names_its_line(tmp_path):
    (tmp_path / "a.toml").write_text('[maps]\nwells = "C:\\Users\\w.csv"\n')
    with pytest.raises(InputError, match=r"line 2.*single quotes"):
        load_config(tmp_path / "a.toml")


def test_the_settings_offer_exactly_what_the_filters_take():
    taken = {name for method in filters.METHODS for name in filters.parameters_of(method)}
    assert choices(Filter.model_fields["method"]) == list(filters.METHODS)
    assert set(Filter.model_fields) == taken | {"method", "constraint", "passes"}
    with pytest.raises(InputError, match=r"filter\.lag does not apply to neighbours.*fixed-lag"):
        Filter(lag=3).check()


def test_every_setting_states_its_default():
    assert all("Default: " in field.description for _, field in leaves(Settings))


def test_inspect_says_what_would_be_read_without_the_slow_imports(monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = command("inspect", DATA / "survey.xyz")
    for words in (
        "Geosoft XYZ",
        "tzz = tzz",
        "EPSG:32615",
        "lines:    17",
        "ties:     3",
        "m between lines",
    ):
        assert words in done.stdout
    assert "pandas" in done.stderr
    assert not any(
        f" {name}\n" in done.stderr for name in ("prefect", "numba", "matplotlib", "verde")
    )
    assert " numpy\n" not in command("--help").stderr


@pytest.mark.parametrize(
    ("name", "words"),
    [("well.las", "LAS 2.0"), ("section.sgy", "30 of 300"), ("earthquake.mseed", "XX.DEMO")],
)
def test_inspect_knows_the_other_inputs(name, words):
    assert words in command("inspect", DATA / name).stdout
