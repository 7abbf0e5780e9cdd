"""A real `geoproc serve`: its guard, its schedule, its UI, Dask, and its restart."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil
import pytest
import xarray as xr
from geoproc.flows.config import load_config
from geoproc.flows.service import deliveries
from running import (
    DATA,
    GEOPROC,
    QUICK,
    command,
    computed,
    contents,
    direct,
    eventually,
    free_port,
    record,
    sets,
)

from geoproc.errors import InputError

pytestmark = pytest.mark.xdist_group("served")
CONFIG = """
serve.port = {port}
serve.runs = 2
harmonic.enabled = false
quality.withhold = false
audit.lag = 0
audit.turn = 0

[[jobs]]
name = "dome"
flow = "ftg"
input = "survey.xyz"
destination = "maps"
settle = 0

[[jobs]]
name = "wells"
flow = "logs"
input = "inbox"
destination = "logs"
cron = "0 2 * * *"
timezone = "America/Chicago"
settle = 1
"""


class Served:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.address = f"http://127.0.0.1:{self.port}"
        self.api = httpx.Client(base_url=f"{self.address}/api", trust_env=False, timeout=60)
        (folder / "c.toml").write_text(CONFIG.format(port=self.port))

    def start(self, **environment):
        log = self.folder / "serve.log"
        with log.open("w") as file:
            words = [GEOPROC, "serve", "--config", "c.toml"]
            self.process = subprocess.Popen(
                words, cwd=self.folder, stdout=file, stderr=file, env=os.environ | environment
            )
        eventually(lambda: self.address in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()

    def stop(self, number):
        children = psutil.Process(self.process.pid).children(recursive=True)
        self.process.send_signal(number)
        status = self.process.wait(90)
        eventually(
            lambda: (
                not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children)
            ),
            30,
        )
        return status

    def runs(self, deployment):
        query = {"deployments": {"name": {"any_": [deployment]}}, "sort": "EXPECTED_START_TIME_ASC"}
        return self.api.post("/flow_runs/filter", json=query).json()

    def finished(self, deployment, count):
        def ended():
            found = [run for run in self.runs(deployment) if run["end_time"]]
            return found[count - 1] if len(found) >= count else time.sleep(0.5)

        return eventually(ended)

    def bring_forward(self, deployment):
        """Make the next scheduled run due now."""
        due = eventually(
            lambda: (
                [r for r in self.runs(deployment) if r["state_type"] == "SCHEDULED"]
                or time.sleep(0.5)
            )
        )[0]
        state = {
            "type": "SCHEDULED",
            "name": "Now",
            "state_details": {"scheduled_time": time.strftime("%FT%TZ", time.gmtime())},
        }
        self.api.post(
            f"/flow_runs/{due['id']}/set_state", json={"state": state, "force": True}
        ).raise_for_status()
        return due


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    served = Served(tmp_path_factory.mktemp("served"))
    shutil.copy(DATA / "survey.xyz", served.folder)
    (served.folder / "inbox").mkdir()
    (served.folder / "flows.py").write_text("raise SystemExit('the wrong flows')")
    served.start()
    yield served
    if served.process.poll() is None:
        served.stop(signal.SIGTERM)


def test_foreign_origins_and_hosts_are_refused(served):
    def status(**headers):
        return served.api.post("/flows/filter", json={}, headers=headers).status_code

    assert [status(), status(origin=served.address)] == [200, 200]
    assert [
        status(origin="http://example.org"),
        status(origin="null"),
        status(host="example.org"),
    ] == [403] * 3
    listening = [
        c.laddr.ip
        for p in psutil.Process(served.process.pid).children()
        for c in p.net_connections()
        if c.status == "LISTEN"
    ]
    assert listening == ["127.0.0.1"]


def test_another_address_needs_a_password():
    done = command("serve", *sets("serve.host=0.0.0.0"))
    assert (done.returncode, "GEOPROC_PASSWORD" in done.stderr) == (2, True)


def test_a_run_is_started_copied_with_a_change_and_seen_in_the_ui(served, page):
    def preview(run):
        page.goto(f"{served.address}/v2/runs/flow-run/{run['id']}?tab=Artifacts")
        page.get_by_role("link", name="MARKDOWN quality").click()
        page.get_by_role("cell", name="Mis-ties after").wait_for()
        page.go_back()
        page.get_by_role("link", name="IMAGE preview-1").click()
        image = page.locator("img[src^='data:image/jpeg']").first
        assert eventually(lambda: image.evaluate("image => image.naturalWidth")) > 500
        source = image.get_attribute("src")
        page.go_back()
        return source

    page.goto(served.address)
    page.get_by_role("link", name="Deployments").first.click()
    page.get_by_role("link", name="dome").first.click()
    page.get_by_role("button", name="Run", exact=True).click()
    page.get_by_role("menuitem", name="Quick run").click()
    with page.expect_response("**/create_flow_run"):
        page.get_by_role("dialog").get_by_role("button", name="Run", exact=True).click()
    first = served.finished("dome", 1)
    assert (first["name"], first["state_type"]) == ("ftg survey.xyz", "COMPLETED")
    before = preview(first)
    page.get_by_role("button", name="Open menu").first.click()
    page.get_by_role("menuitem", name="Copy to new run").click()
    page.get_by_text(
        "The distance between nodes. Unit: m. Range: above 0. Default: a quarter"
    ).wait_for()
    page.get_by_role("button", name="Select Colormap").click()
    page.get_by_role("option", name="viridis").click()
    with page.expect_response("**/create_flow_run"):
        page.get_by_role("button", name="Submit").click()
    second = served.finished("dome", 2)
    assert (second["name"], second["state_type"]) == (
        "ftg survey.xyz maps.colormap=viridis",
        "COMPLETED",
    )
    assert preview(second) != before
    assert record(served.folder / "maps")["settings"]["maps"]["colormap"] == "roma"
    assert all(
        s.startswith(("draw", "write"))
        for s in computed(record(served.folder / "maps/maps.colormap=viridis"))
    )
    tasks = served.api.post(
        "/task_runs/filter", json={"flow_runs": {"id": {"any_": [first["id"]]}}}
    ).json()
    assert {"estimate noise", "filter lines 1 to 20", "level", "grid"} <= {
        task["name"] for task in tasks
    }
    names = {task["id"]: task["name"] for task in tasks}
    edges = {task["name"]: {names[i["id"]] for i in task["task_inputs"]["call"]} for task in tasks}
    assert (edges["level"], edges["estimate noise"]) == ({"gather lines"}, {"audit"})
    assert [name for name, after in edges.items() if not after] == ["hash survey.xyz"]
    assert not page.refused


def test_a_schedule_takes_what_is_new_and_carries_on_past_a_bad_delivery(served):
    inbox, out = served.folder / "inbox", served.folder / "logs"
    (inbox / "a-bad.las").write_text("~Version\n")
    shutil.copy(DATA / "well.las", inbox / "b.las")
    shutil.copy(DATA / "well.las", inbox / "c.las.part")
    due = served.bring_forward("wells")
    assert due["expected_start_time"][11:16] in ("07:00", "08:00")
    run = served.finished("wells", 1)
    assert (
        run["state_type"],
        "a-bad.las" in run["state"]["message"],
        [p.name for p in out.iterdir()],
    ) == (
        "FAILED",
        True,
        ["b.las"],
    )
    before = contents(out / "b.las")
    (inbox / "a-bad.las").unlink()
    (inbox / "c.las.part").rename(inbox / "c.las")
    served.bring_forward("wells")
    assert served.finished("wells", 2)["state_type"] == "COMPLETED"
    assert contents(out / "b.las") == before
    assert (out / "c.las/c.las").read_bytes() == before["b.las"]


@contextmanager
def cluster(folder):
    address, dask = f"tcp://127.0.0.1:{free_port()}", Path(sys.executable).with_name("dask")
    commands = [
        ["scheduler", "--host", address, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    ]
    commands += [
        [
            "worker",
            address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
    ] * 2
    threaded = os.environ | {"OPENBLAS_NUM_THREADS": "2"}  # which would round differently
    processes = [
        subprocess.Popen([dask, *words], cwd=folder, env=threaded, stderr=subprocess.DEVNULL)
        for words in commands
    ]
    try:
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_values_though_a_worker_is_killed(served, tmp_path, monkeypatch):
    direct("ftg", [DATA / "survey.xyz"], tmp_path / "direct", *QUICK)
    monkeypatch.setenv("PREFECT_API_URL", f"{served.address}/api")
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    with cluster(tmp_path) as (address, workers):
        changes = sets(*QUICK, f"run.dask={address}", f"cache.folder={tmp_path / 'cache'}")
        run = subprocess.Popen(
            [GEOPROC, "ftg", DATA / "survey.xyz", "--out", tmp_path / "dask", *changes]
        )

        def busy():
            """A worker that has a picture of this run half drawn."""
            assert run.poll() is None
            return any((tmp_path / "cache").glob("runs/*/*/published/maps/txx.png")) and max(
                workers, key=lambda w: psutil.Process(w.pid).cpu_percent(0.1)
            )

        eventually(busy).kill()
        assert run.wait(240) == 0
    assert "level" in computed(record(tmp_path / "dask"))
    assert_same_values(tmp_path / "direct", tmp_path / "dask")


def assert_same_values(one, other):
    for name in "lines/filtered.nc", "lines/decorrugated.nc", "grids.nc":
        xr.testing.assert_identical(xr.load_dataset(one / name), xr.load_dataset(other / name))


def test_transient_errors_are_retried_and_bad_input_is_not(served):
    script = """
import errno
from geoproc.errors import InputError
from geoproc.flows.settings import FlowSettings
from geoproc.flows.service.tasks import prefect_runner
from prefect import flow

def failing(errors):
    if errors:
        raise errors.pop()

@flow
def trial():
    with prefect_runner(FlowSettings(), []) as submit:
        for error in OSError(errno.ESTALE, "stale"), InputError("bad"):
            print("raised", submit("a", [], "a", failing, [error]).result(raise_on_failure=False))

trial()
"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PREFECT_API_URL": f"{served.address}/api"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.split() == ["raised", "None", "raised", "bad"]


def test_the_server_restarts_with_its_history_and_schedules(served):
    history = {run["id"] for run in served.runs("dome")}
    assert served.stop(signal.SIGKILL) == -signal.SIGKILL
    served.start(GEOPROC_PASSWORD="secret")
    assert served.api.post("/flows/filter", json={}).status_code == 401
    served.api.auth = "geoproc", "secret"
    assert {run["id"] for run in served.runs("dome")} == history
    (schedule,) = served.api.get("/deployments/name/logs/wells").json()["schedules"]
    assert (schedule["active"], schedule["schedule"]["timezone"]) == (True, "America/Chicago")
    assert served.stop(signal.SIGINT) == 0


def test_the_prefect_flow_needs_no_server_and_writes_what_direct_does(tmp_path):
    direct("ftg", [DATA / "survey.xyz"], tmp_path / "direct", *QUICK)
    done = command(
        "ftg",
        DATA / "survey.xyz",
        "--out",
        tmp_path / "flow",
        *sets(*QUICK, f"cache.folder={tmp_path / 'cache'}"),
    )
    assert done.returncode == 0, done.stderr
    assert_same_values(tmp_path / "direct", tmp_path / "flow")


def test_a_delivery_that_is_still_growing_waits(tmp_path, monkeypatch):
    (tmp_path / "in/block").mkdir(parents=True)
    for name in "a.xyz", "b.xyz", "readme.txt":
        (tmp_path / "in/block" / name).write_text("1")
    (found,) = deliveries.deliveries([tmp_path / "in"], tmp_path / "out")
    assert ([file.name for file in found.files], found.folder) == (["a.xyz", "b.xyz"], "block")
    assert deliveries.wait_until_whole(found, 0.05)
    monkeypatch.setattr(deliveries.time, "sleep", lambda seconds: found.files[1].write_text("more"))
    assert not deliveries.wait_until_whole(found, 600)
    with pytest.raises(InputError, match="must not be"):
        list(deliveries.deliveries([tmp_path], tmp_path))


def test_the_folder_of_other_settings_is_safe_and_its_own():
    usual, *others = (
        load_config(None, changes).of("ftg")
        for changes in ([], ["run.workers=1"], ["maps.title=../a"], ["maps.title=..\\a"])
    )
    names = [deliveries.variant(other, usual) for other in others]
    assert names[0] == ""
    assert names[1] != names[2]
    assert not set("/\\") & set("".join(names))
