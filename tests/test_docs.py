import doctest
import inspect
import re
from importlib import import_module

import numpy as np
import pytest
from geoproc.flows.cli.reference import reference
from manual import DOCS, ROOT, blocks, caprock_of, run_commands, run_examples
from running import record

PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
ELSEWHERE = "README.md", "tutorial.md"  # the README's example needs field data; see test_api.py
PUBLIC = re.findall(r"(?m)^::: (.*)\.(\w+)$", (DOCS / "reference.md").read_text("utf-8"))


def test_the_settings_reference_is_current():
    assert (DOCS / "settings.md").read_text("utf-8") == reference()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path):
    if page.name not in ELSEWHERE:
        run_examples(page, tmp_path)
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
    if page.name == "gallery.md":
        assert {f"pictures/{path.name}" for path in tmp_path.glob("*.png")} == set(links)


def test_every_public_function_describes_its_parameters_and_its_example_runs(tmp_path, monkeypatch):
    modules = {module: import_module(module) for module, _ in PUBLIC}
    public = {(module, name) for module, found in modules.items() for name in found.__all__}
    assert public - set(PUBLIC) == {("geoproc.kalman", "Estimate"), ("geoproc.kalman", "Filtered")}
    names = run_examples(DOCS / "reference.md", tmp_path)
    monkeypatch.chdir(tmp_path)
    for module, name in PUBLIC:
        found = getattr(modules[module], name)
        described = re.findall(r"(?m)^    \**(\w+): ", inspect.getdoc(found))
        assert described == list(inspect.signature(found).parameters), name
        examples = doctest.DocTestParser().get_examples(found.__doc__)
        assert examples, name
        exec("".join(example.source for example in examples), names)


@pytest.mark.slow
def test_the_tutorial_says_what_the_demo_does(tmp_path):
    page = DOCS / "tutorial.md"
    printed = run_commands(page, tmp_path)
    for quoted in (line for block in blocks(page, "text") for line in block.splitlines()):
        # Figures may differ in their last digit from one processor to another.
        assert re.search(re.sub(r"\d+", r"\\d+", re.escape(quoted)), printed), quoted
    assert run_examples(page, tmp_path)["peak"] > 25
    caprock = caprock_of(tmp_path)
    assert np.hypot(caprock.easting - 500_000, caprock.northing - 3_300_000) < 150
    assert abs(caprock.elevation + 240) < 2 * caprock.elevation_sigma
    # Seventeen spheres, over a salt stock that cancels half of their field.
    assert abs(caprock.mass - 17 * 0.9 * 4 / 3 * np.pi * 140**3) < 2 * caprock.mass_sigma
    warnings = record(tmp_path / "outputs/demo")["warnings"]
    assert any(f"body {caprock['rank']} lies within a broad anomaly" in each for each in warnings)
