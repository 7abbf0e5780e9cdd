import os
import shutil
from pathlib import Path

import pytest
from geoproc.flows.runtime.environment import collect_less_often, keep_freed_memory
from running import DATA, HOSTILE, MOST_CORES, command, on_every_core, sets, without_maps
from threadpoolctl import threadpool_limits

from geoproc._cores import cores
from geoproc.synthetic.dome import fly

BROWSERS = "chromium-headless-shell", "chromium", "chromium-browser"  # the quickest to start first

# The longest file begins first. While its runs compile the FTG kernels, the readers and estimators
# are tested, which need none of those. What is not named is short, and fills the end.
FIRST = "test_served.py", "io", "kalman", "flows", "test_docs.py", "test_density.py", "ftg"

collect_less_often()
keep_freed_memory()
if "PYTEST_XDIST_WORKER" in os.environ:  # the other cores are busy with other tests
    os.environ[MOST_CORES] = "1"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since the served flows spend much of their time waiting."""
    return cores() + 1


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests stay in one process, so that its fixtures and kernels are made once."""

    def turn(item):
        names = item.path.name, item.path.parent.name
        return min((FIRST.index(name) for name in names if name in FIRST), default=len(FIRST))

    items.sort(key=turn)
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(item.nodeid.partition("::")[0]))


@pytest.fixture(scope="session", autouse=True)
def _own_folders(tmp_path_factory):
    """No test touches the user's cache or Prefect server."""
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        for name in [name for name in os.environ if name.startswith("PREFECT_")]:
            patch.delenv(name)
        patch.delenv("GEOPROC_PASSWORD", raising=False)
        patch.setenv("GEOPROC_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        yield


@pytest.fixture(scope="session")
def field_data():
    if not os.environ.get("GEOPROC_FIELD_DATA"):
        pytest.skip("GEOPROC_FIELD_DATA is not set")
    return Path(os.environ["GEOPROC_FIELD_DATA"])


@pytest.fixture(scope="session")
def flown():
    return fly(seed=3, size=5000.0, azimuth=25)


@pytest.fixture
def page():
    """Headless Chromium that can reach loopback and local files, and nothing else."""
    from playwright.sync_api import sync_playwright

    browser = next(filter(None, map(shutil.which, BROWSERS)), None)
    if not browser:
        pytest.skip("chromium is not on the PATH")
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=quiet).new_page()
        page.refused = []

        def only_local(route):
            if route.request.url.startswith(("http://127.0.0.1:", "file:")):
                return route.continue_()
            page.refused.append(route.request.url)
            return route.abort()

        page.route("**/*", only_local)
        page.set_default_timeout(60_000)
        yield page


@pytest.fixture(scope="session")
def whole(tmp_path_factory):
    """One full run, in a folder that has a flows.py of its own."""
    folder = tmp_path_factory.mktemp("whole")
    (folder / "flows.py").write_text("raise SystemExit('the wrong flows')")
    (folder / "wells.csv").write_text(
        'name,x,y\n"'
        + HOSTILE.replace('"', '""')
        + '",500000,3300000\nDome 2,,\nDome 3,500200,3300000\n'
    )
    changes = sets("maps.wells=wells.csv", f"maps.title={HOSTILE}")
    done = command(
        "ftg",
        DATA / "survey.xyz",
        "--config",
        DATA / "geoproc.toml",
        *changes,
        "--out",
        "out",
        "--direct",
        cwd=folder,
        env=on_every_core(),
    )
    assert done.returncode == 0, done.stderr
    return folder / "out", done.stdout


@pytest.fixture
def no_maps(monkeypatch, tmp_path):
    monkeypatch.setenv("GEOPROC_CACHE", str(tmp_path / "cache"))
    with without_maps():
        yield
