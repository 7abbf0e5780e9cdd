"""A real `geoproc serve`: its guard, its schedule, its UI, Dask, and its restart."""

import os
import re
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from geoproc.flows.service import history
from geoproc.flows.service.notices import Notices
from geoproc.flows.service.register import Entry
from geoproc.flows.settings import Notify, Serve
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.orchestration import SyncPrefectClient
from prefect.settings import PREFECT_API_URL, temporary_settings
from running import (
    DATA,
    GEOPROC,
    QUICK,
    command,
    computed,
    contents,
    direct,
    eventually,
    record,
    sets,
)
from serving import Served, cluster, receiver

from geoproc import ftg

pytestmark = pytest.mark.xdist_group("served")
CONFIG = """
serve.runs = 2
run.workers = 1
notify.urls = ["json://127.0.0.1:{port}"]
harmonic.enabled = false
quality.withhold = false
audit.lag = 0
audit.turn = 0

[[jobs]]
name = "surveys"
flow = "ftg"
input = "inbox"
destination = "maps"
cron = "0 2 * * *"
timezone = "America/Chicago"
settle = 1

[[jobs]]
name = "wells"
flow = "logs"
input = "wells"
destination = "logs"
cron = "0 3 * * *"
settle = 0
settings.filter.method = "smoother"
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with receiver() as (port, notices):
        served = Served(tmp_path_factory.mktemp("served"), CONFIG.format(port=port))
        served.notices = notices
        for name in "inbox", "wells":
            (served.folder / name).mkdir()
        (served.folder / "flows.py").write_text("raise SystemExit('the wrong flows')")
        served.start()
        yield served
        if served.process.poll() is None:
            served.stop(signal.SIGTERM)


@pytest.fixture(scope="module")
def delivered(served):
    """One survey in a file, one in two files a folder too deep, and a bad one. Three ticks come."""
    inbox, survey = served.folder / "inbox", ftg.read(DATA / "survey.xyz")
    shutil.copy(DATA / "survey.xyz", inbox / "dome.xyz")
    survey["terrain"] = 20 * np.sin(survey.easting / 400) * np.cos(survey.northing / 500)
    (inbox / "2026/block").mkdir(parents=True)
    for name, rows in ("lines", ~survey.tie.values), ("ties", survey.tie.values):
        ftg.write(survey.isel(sample=rows), inbox / f"2026/block/{name}.xyz")
    (inbox / "bad.xyz").write_text("<b>no numbers</b>\n")
    shutil.copy(DATA / "survey.xyz", inbox / "late.xyz.part")
    assert served.tick("surveys", 3)["expected_start_time"][11:16] in ("07:00", "08:00")
    return {run["name"]: run for run in served.finished("surveys", 3)}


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


def test_runs_that_are_asked_for_while_the_database_is_busy_are_all_taken(served):
    path = f"/deployments/{served.api.get('/deployments/name/logs/manual').json()['id']}"
    later = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2100-01-01T00:00:00Z"}}
    asked = {"state": later, "parameters": {"inputs": ["none"], "out": "none"}}
    with ThreadPoolExecutor(4) as pool:
        submit = partial(served.api.post, json=asked)
        answers = list(pool.map(submit, [f"{path}/create_flow_run"] * 12))
    made = served.runs("manual")
    for run in made:
        served.api.delete(f"/flow_runs/{run['id']}")
    assert ([answer.status_code for answer in answers], len(made)) == ([201] * 12, 12)


def test_another_address_needs_a_password():
    done = command("serve", *sets("serve.host=0.0.0.0"))
    assert (done.returncode, "GEOPROC_PASSWORD" in done.stderr) == (2, True)


def test_each_delivery_has_one_run_and_one_notice_however_many_ticks_come(served, delivered):
    states = {"ftg 2026_block": "COMPLETED", "ftg bad.xyz": "FAILED", "ftg dome.xyz": "COMPLETED"}
    assert {name: run["state_type"] for name, run in delivered.items()} == states
    assert "no rows of numbers" in delivered["ftg bad.xyz"]["state"]["message"]
    assert "Tzz is good to" in delivered["ftg dome.xyz"]["state"]["message"]
    assert all(a["end_time"] < b["start_time"] for a, b in pairwise(delivered.values()))
    assert len(record(served.folder / "maps/2026/block")["inputs"]) == 2
    before = contents(served.folder / "maps")
    (served.folder / "inbox/dome.xyz").touch()
    for _ in range(2):
        served.tick("surveys")
    eventually(lambda: len(served.notices) >= 3)
    assert [run["name"] for run in served.runs("surveys") if not run["auto_scheduled"]] == list(
        delivered
    )
    assert sorted(notice["title"] for notice in served.notices) == [
        "surveys: New results for 2026/block",
        "surveys: New results for dome.xyz",
        "surveys: bad.xyz failed",
    ]
    assert contents(served.folder / "maps") == before
    assert not list(Path(os.environ["PREFECT_HOME"]).glob("storage/*"))


def test_the_graph_shows_the_workflow(served, delivered):
    tasks = served.tasks(delivered["ftg dome.xyz"])
    names = {task["id"]: task["name"] for task in tasks}
    assert {"estimate noise", "filter lines 1 to 20", "level", "grid"} <= set(names.values())
    edges = {task["name"]: {names[i["id"]] for i in task["task_inputs"]["call"]} for task in tasks}
    assert (edges["level"], edges["estimate noise"]) == (
        {"load dome.xyz", "gather lines"},
        {"audit"},
    )
    assert [name for name, after in edges.items() if not after] == ["hash dome.xyz"]


def test_a_delivery_is_found_read_rerun_and_compared_in_a_browser(served, delivered, page):
    page.goto(f"{served.address}/v2/runs")
    for name in delivered:
        page.get_by_role("link", name=name).wait_for()
    page.get_by_role("link", name="ftg 2026_block").click()
    page.get_by_role("tab", name="Artifacts").click()
    page.get_by_role("link", name="IMAGE preview-1").click()
    image = page.locator("img[src^='data:image/jpeg']").first
    assert eventually(lambda: image.evaluate("image => image.naturalWidth")) > 500
    page.get_by_text("Tzz to interpret").first.wait_for()
    page.go_back()
    page.get_by_role("link", name="MARKDOWN quality").click()
    page.get_by_role("cell", name="Mis-ties after").wait_for()
    page.get_by_role("link", name="Report", exact=True).click()
    page.get_by_role("heading", name="Verdict").wait_for()
    page.get_by_role("link", name="Open viewer.html").click()
    page.locator(".js-plotly-plot").first.wait_for()

    page.goto(f"{served.address}/v2/runs/flow-run/{delivered['ftg 2026_block']['id']}")
    page.get_by_role("button", name="Open menu").first.click()
    page.get_by_role("menuitem", name="Copy to new run").click()
    page.get_by_label("Terrain density").fill("2.1")
    assert not page.get_by_text("Property is type").count()
    assert page.locator("form").first.bounding_box()["height"] < 2500
    with page.expect_response("**/create_flow_run") as answer:
        page.get_by_role("button", name="Submit").click()
    assert answer.value.ok, answer.value.text()
    rerun = served.finished("surveys", 4)[-1]
    assert (rerun["name"], rerun["state_type"]) == ("ftg 2026_block final.density=2.1", "COMPLETED")
    again = record(served.folder / "maps/final.density=2.1/2026/block")
    assert (len(again["inputs"]), "audit" in computed(again)) == (2, False)
    assert record(served.folder / "maps/2026/block")["settings"]["final"]["density"] is None

    page.goto(f"{served.address}/results/")
    assert page.locator("article", has_text="bad.xyz").locator(".state").inner_text() == "failed"
    block = page.locator("article", has_text="2026/block")
    assert eventually(lambda: block.locator("img").evaluate("image => image.naturalWidth")) > 100
    block.get_by_role("link", name="Comparison").click()
    page.get_by_role("cell", name="final.density").wait_for()
    page.get_by_role("img", name="Change of Tzz, in sigmas").wait_for()
    assert not page.refused


def test_pages_offer_nothing_but_results(served, delivered):
    index, out = served.api.get(f"{served.address}/results/").text, served.folder / "maps/dome.xyz"
    links = re.findall(r'/results/\w+/(?=report\.html")', index)
    (out / "own.txt").write_text("a user's")
    (out / "geotiff/txx.tif").unlink()
    (out / "geotiff/txx.tif").symlink_to(served.folder / "c.toml")
    names = "run.json", "own.txt", "..%2F..%2Fc.toml", ".geoproc/ledger.json", "geotiff/txx.tif"
    found = [
        [served.api.get(served.address + link + n).status_code for n in names] for link in links
    ]
    assert [200, 404, 404, 404, 404] in found
    assert "<b>" not in index
    (out / "geotiff/txx.tif").unlink()


def test_a_killed_run_is_closed_and_its_delivery_is_not_lost(served):
    shutil.copy(DATA / "well.las", served.folder / "wells/a.las")
    served.tick("wells")

    def at_work():
        runs = [run for run in served.runs("wells") if run["state_type"] == "RUNNING"]
        return any(task["state_type"] == "RUNNING" for run in runs for task in served.tasks(run))

    eventually(at_work)
    (worker,) = served.children("service.worker")
    worker.kill()
    (lost,) = served.finished("wells", 1)
    assert lost["state_type"] == "CRASHED"
    served.tick("wells")
    assert served.finished("wells", 2)[1]["state_type"] == "COMPLETED"
    assert (served.folder / "logs/a.las/a.las").exists()
    eventually(lambda: all(task["state_type"] != "RUNNING" for task in served.tasks(lost)))


def test_a_run_on_a_whole_folder_gives_each_delivery_a_run(served):
    shutil.copy(DATA / "well.las", served.folder / "wells/b.las")
    (served.folder / "wells/c.las").write_text("~Version\n")
    job = served.api.get("/deployments/name/logs/wells").json()
    before = len([run for run in served.runs("wells") if run["end_time"]])
    (served.folder / "wells/a.las").unlink(missing_ok=True)
    served.api.post(f"/deployments/{job['id']}/create_flow_run", json={}).raise_for_status()
    ended = {run["name"]: run["state_type"] for run in served.finished("wells", before + 3)}
    assert [ended[f"logs {name}"] for name in ("b.las", "c.las", "2 deliveries in wells")] == [
        "COMPLETED",
        "FAILED",
        "FAILED",
    ]
    eventually(lambda: "wells: c.las failed" in [notice["title"] for notice in served.notices])
    (served.folder / "wells/c.las").unlink()


def test_a_notice_goes_through_a_prefect_block(served, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    entry = Entry(job="j", destination=tmp_path, delivery="a", inputs=[tmp_path], state="failed")
    with (
        receiver() as (port, taken),
        temporary_settings({PREFECT_API_URL: f"{served.address}/api"}),
    ):
        hook = {"url": f"http://127.0.0.1:{port}", "json_data": {"title": "{{subject}}"}}
        CustomWebhookNotificationBlock(name="local", **hook).save("local")
        notices = Notices(Notify(blocks=["custom-webhook/local"]))
        notices.tell(entry)
        notices.send()
    assert taken == [{"title": "j: a failed"}]


def test_dask_gives_the_same_values_though_a_worker_is_killed(served, tmp_path, monkeypatch):
    direct("ftg", [DATA / "survey.xyz"], tmp_path / "direct", *QUICK)
    monkeypatch.setenv("PREFECT_API_URL", f"{served.address}/api")
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    with cluster(tmp_path, 2, "--no-nanny") as (address, workers):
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


def test_bad_input_through_prefect_is_status_2_and_leaves_no_pickle(served, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"{served.address}/api")
    (tmp_path / "w.las").write_text("~Version\n")
    done = command("logs", tmp_path / "w.las", "--out", tmp_path / "out")
    assert (done.returncode, "no rows of data" in done.stderr) == (2, True)
    assert not list(Path(os.environ["PREFECT_HOME"]).glob("storage/*"))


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


def test_a_killed_server_ends_everything_and_a_restart_carries_on(served):
    shutil.copy(DATA / "well.las", served.folder / "wells/d.las")
    served.tick("wells")
    eventually(lambda: served.children("service.worker"))
    earlier = {run["id"] for run in served.runs("surveys") if run["end_time"]}
    assert served.stop(signal.SIGKILL, *served.children("service.server")) == 1
    config = served.folder / "c.toml"
    config.write_text(config.read_text().replace('"smoother"', '"kalman"'))
    served.start(GEOPROC_PASSWORD="secret")
    assert served.api.post("/flows/filter", json={}).status_code == 401
    assert served.api.get(f"{served.address}/results/").status_code == 401
    served.api.auth = "geoproc", "secret"
    assert served.api.get(f"{served.address}/results/").status_code == 200
    assert earlier <= {run["id"] for run in served.runs("surveys")}
    (schedule,) = served.api.get("/deployments/name/ftg/surveys").json()["schedules"]
    assert (schedule["active"], schedule["schedule"]["timezone"]) == (True, "America/Chicago")
    eventually((served.folder / "logs/d.las/run.json").exists)
    assert record(served.folder / "logs/d.las")["settings"]["filter"]["method"] == "kalman"
    assert "CRASHED" in [
        run["state_type"] for run in served.runs("wells") if "d.las" in run["name"]
    ]


def test_the_history_is_pruned(served):
    with SyncPrefectClient(f"{served.address}/api", auth_string="geoproc:secret") as client:
        history.prune(client, Serve(keep_runs=2))
        kept = [
            run for run in client.read_flow_runs() if run.state.is_final() and run.deployment_id
        ]
        assert 1 <= len(kept) <= 3  # one more may have just ended
        assert {a.flow_run_id for a in client.read_artifacts()} <= {
            r.id for r in client.read_flow_runs()
        }


def test_no_run_outlives_a_killed_service(served):
    shutil.copy(DATA / "well.las", served.folder / "wells/e.las")
    served.tick("wells")
    eventually(lambda: served.children("service.worker"))
    assert served.stop(signal.SIGKILL) == -signal.SIGKILL
    served.api.auth = None
    served.start()
    assert served.stop(signal.SIGINT) == 0
    served.start()
    job = served.api.get("/deployments/name/logs/wells").json()
    assert (job["paused"], job["schedules"][0]["active"]) == (False, True)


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
