"""A real `geoproc serve`: its guard, its schedule, its UI, Dask, and its restart."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from geoproc.flows.service.server import history
from geoproc.flows.service.state.notices import Notices
from geoproc.flows.service.state.register import Listing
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
    free_port,
    on_every_core,
    record,
    sets,
    without_maps,
)
from serving import Served, cluster, family, is_alive, receiver
from surveys import write_flights

from geoproc import ftg
from geoproc.ftg.tensor import COMPONENTS

CONFIG = """
serve.runs = 2
run.workers = 1
notify.urls = ["json://127.0.0.1:{port}"]
harmonic.enabled = false
quality.withhold = false
audit.lag = 0
audit.turn = 0
acceptance.neighbours = false

[[jobs]]
name = "surveys"
flow = "ftg"
input = "inbox"
destination = "maps"
cron = "* * * * * */2"
timezone = "America/Chicago"
settle = 1

[[jobs]]
name = "crew"
flow = "ftg"
input = "crew"
destination = "daily"
cron = "* * * * * */2"
settle = 0

[[jobs]]
name = "wells"
flow = "logs"
input = "wells"
destination = "logs"
cron = "* * * * * */2"
settle = 0
settings.filter.method = "smoother"
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with receiver() as (port, notices):
        served = Served(tmp_path_factory.mktemp("served"), CONFIG.format(port=port))
        served.notices = notices
        for name in "inbox", "wells", "crew":
            (served.folder / name).mkdir()
        (served.folder / "flows.py").write_text("raise SystemExit('the wrong flows')")
        served.start()
        yield served
        if served.process.poll() is None:
            served.stop(signal.SIGTERM)


@pytest.fixture(scope="module")
def delivered(served):
    """One line in a file, a survey in two files a folder too deep, and a bad file."""
    inbox, survey = served.folder / "inbox", ftg.read(DATA / "survey.xyz")
    ftg.write(survey.isel(sample=survey.line == "1010"), inbox / "line.xyz")
    survey["terrain"] = 20 * np.sin(survey.easting / 400) * np.cos(survey.northing / 500)
    (inbox / "2026/block").mkdir(parents=True)
    for name, rows in ("lines", ~survey.tie.values), ("ties", survey.tie.values):
        ftg.write(survey.isel(sample=rows), inbox / f"2026/block/{name}.xyz")
    (inbox / "bad.xyz").write_text("<b>no numbers</b>\n")
    shutil.copy(DATA / "survey.xyz", inbox / "late.xyz.part")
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
    states = {"ftg 2026_block": "COMPLETED", "ftg bad.xyz": "FAILED", "ftg line.xyz": "COMPLETED"}
    assert {name: run["state_type"] for name, run in delivered.items()} == states
    assert "no rows of numbers" in delivered["ftg bad.xyz"]["state"]["message"]
    assert "Tzz is good to" in delivered["ftg 2026_block"]["state"]["message"]
    assert all(a["end_time"] < b["start_time"] for a, b in pairwise(delivered.values()))
    assert len(record(served.folder / "maps/2026/block")["inputs"]) == 2
    before = contents(served.folder / "maps")
    (served.folder / "inbox/line.xyz").touch()
    time.sleep(6)  # a few ticks
    eventually(lambda: len(served.notices) >= 3)
    assert [run["name"] for run in served.runs("surveys") if not run["auto_scheduled"]] == list(
        delivered
    )
    assert sorted(notice["title"] for notice in served.notices) == [
        "surveys: New results for 2026/block",
        "surveys: New results for line.xyz, with warnings",  # one line makes no map
        "surveys: bad.xyz failed",
    ]
    assert contents(served.folder / "maps") == before
    assert not list(Path(os.environ["PREFECT_HOME"]).glob("storage/*"))


def test_the_graph_shows_the_workflow(served, delivered):
    tasks = served.tasks(delivered["ftg 2026_block"])
    names = {task["id"]: task["name"] for task in tasks}
    edges = {
        task["name"]: {names[i["id"]] for given in task["task_inputs"].values() for i in given}
        for task in tasks
    }
    assert edges["smooth"] == edges["accept"] - {"thin"} == {"audit", "estimate noise"}
    assert [edges[name] for name in ("level", "grid")] == [{"smooth"}, {"decorrugate"}]
    assert [name for name, after in edges.items() if not after] == ["read"]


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
    def get(path):
        return served.api.get(served.address + path)

    index, out = get("/results/").text, served.folder / "maps/2026/block"
    links = set(re.findall(r'/results/\w+/(?=report\.html")', index))
    (link,) = (each for each in links if get(f"{each}run.json").json() == record(out))
    assert get(f"{link}geotiff/txx.tif").status_code == 200
    names = "own.txt", "..%2F..%2F..%2Fc.toml", ".geoproc/ledger.json", "geotiff/txx.tif"
    with served.paused("ftg", "surveys"):  # or a tick would run it again, to mend the result
        (out / "own.txt").write_text("a user's")
        kept = (out / "geotiff/txx.tif").rename(served.folder / "txx.tif")
        (out / "geotiff/txx.tif").symlink_to(served.folder / "c.toml")
        found = [get(link + name).status_code for name in names]
        kept.replace(out / "geotiff/txx.tif")
    assert found == [404] * 4
    assert "<b>" not in index


def test_each_days_verdict_is_read_from_prefect(served, tmp_path):
    def artifacts(run):
        query = {"flow_runs": {"id": {"any_": [run["id"]]}}}
        found = served.api.post("/artifacts/filter", json=query).json()
        return sorted(found, key=lambda artifact: artifact["created"])

    def pages(run):
        text = next(each["data"] for each in artifacts(run) if each["key"] == "quality")
        links = re.findall(r"\((/results/runs/[^)]+)\)", text)
        return [served.api.get(served.address + link).text for link in links]

    verdicts = "Flight 2 is rejected.", "Flight 3 is accepted:"
    (tmp_path / "block").mkdir()
    *flights, last, _ = write_flights(tmp_path)
    for flight in flights:  # two on day one
        shutil.move(flight, tmp_path / "block")
    block = (tmp_path / "block").rename(served.folder / "crew/block")
    served.finished("crew", 1)
    shutil.move(last, block)
    runs = served.finished("crew", 2)
    notices = eventually(
        lambda: [n for n in served.notices if "crew" in n["title"]][1:] and served.notices[-2:]
    )
    for run, notice, verdict in zip(runs, notices, verdicts, strict=True):
        first, drawn = (
            artifacts(run)[0],
            [t for t in served.tasks(run) if "draw the maps" in t["name"]],
        )
        for text in run["state"]["message"], first["data"].replace("\\", ""), notice["message"]:
            assert text.startswith(verdict)
        assert first["created"] < min(task["start_time"] for task in drawn)
        assert sum(verdict in page for page in pages(run)) == 2  # the report, and its flight's
    messages = [run["state"]["message"] for run in runs]
    assert "Flight 1 is accepted:" in messages[0]
    assert ["Still to refly" in text for text in messages] == [False, True]
    assert {run["name"] for run in runs} == {"ftg block"}


def test_a_killed_run_is_closed_and_its_delivery_is_not_lost(served):
    shutil.copy(DATA / "well.las", served.folder / "wells/a.las")

    def at_work():
        runs = [run for run in served.runs("wells") if run["state_type"] == "RUNNING"]
        return [
            r["id"] for r in runs for task in served.tasks(r) if task["state_type"] == "RUNNING"
        ]

    run = eventually(at_work)[0]
    engines = served.children("prefect.engine")  # the run before it may still be closing
    (worker,) = (p for p in engines if p.environ().get("PREFECT__FLOW_RUN_ID") == run)
    worker.kill()
    (lost,) = served.finished("wells", 1)
    assert lost["state_type"] == "CRASHED"
    assert served.finished("wells", 2)[1]["state_type"] == "COMPLETED"
    assert (served.folder / "logs/a.las/a.las").exists()
    eventually(lambda: all(task["state_type"] != "RUNNING" for task in served.tasks(lost)))


def test_a_run_on_a_whole_folder_gives_each_delivery_a_run(served):
    before, job = len(served.runs("wells")), served.job("logs", "wells")
    with served.paused("logs", "wells"):
        shutil.copy(DATA / "well.las", served.folder / "wells/b.las")
        (served.folder / "wells/c.las").write_text("~Version\n")
        (served.folder / "wells/a.las").unlink(missing_ok=True)
        served.api.post(f"/deployments/{job['id']}/create_flow_run", json={}).raise_for_status()
        ended = {run["name"]: run for run in served.finished("wells", before + 3)}
        names = "b.las", "c.las", "2 deliveries in wells"
        states = [ended[f"logs {name}"]["state_name"] for name in names]
        assert states == ["Completed", "Refused", "Completed"]
        eventually(lambda: "wells: c.las failed" in [notice["title"] for notice in served.notices])
        (served.folder / "wells/c.las").unlink()
    logged = served.logged(ended["logs c.las"])
    assert ("no rows of data" in logged, "Traceback" in logged) == (True, False)


def test_a_run_keeps_its_typed_name_and_can_be_suspended_and_resumed(served):
    given = {"inputs": [str(DATA / "well.las")], "out": str(served.folder / "typed")}
    path = f"/deployments/{served.job('logs', 'manual')['id']}/create_flow_run"
    run = served.api.post(path, json={"name": "my-rerun", "parameters": given}).json()

    def state():
        return served.api.get(f"/flow_runs/{run['id']}").json()["state_name"]

    eventually(lambda: state() == "Running")
    suspended = {"type": "PAUSED", "name": "Suspended", "state_details": {"pause_reschedule": True}}
    served.api.post(f"/flow_runs/{run['id']}/set_state", json={"state": suspended})
    eventually(lambda: not served.children("prefect.engine") or time.sleep(0.3))
    time.sleep(6)  # for the service to look for runs whose process has gone
    assert state() == "Suspended"
    served.api.post(f"/flow_runs/{run['id']}/resume", json={}).raise_for_status()
    (done,) = served.finished("manual", 1)
    assert (done["name"], done["state_name"]) == ("my-rerun", "Completed")


@pytest.fixture(scope="module")
def strangers(served):
    """What a user's own flows did, behind a proxy that answers nothing. See own_flows.py."""
    proxy = {"HTTP_PROXY": f"http://127.0.0.1:{free_port()}"}
    unlisted = {k: v for k, v in served.environment.items() if "proxy" not in k.lower()}
    words = [sys.executable, Path(__file__).with_name("own_flows.py"), DATA, served.folder / "own"]
    done = subprocess.run(words, env=unlisted | proxy, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_tasks_work_in_a_users_flow(served, strangers):
    assert {f"{name}.png" for name in COMPONENTS} <= set(contents(served.folder / "own/maps"))
    lines = ftg.decorrugate(ftg.level(ftg.smooth(ftg.read(DATA / "survey.xyz"))))
    assert strangers[1] == pytest.approx(float(ftg.grid(lines, method="cubic").tzz.max()))


def test_a_flow_takes_paths_and_the_task_runner_that_it_is_given(served, strangers):
    assert strangers[2] == [str(served.folder / "own/logs"), ["read_log", "smooth", "write_log"]]


def test_transient_errors_are_retried_and_bad_input_is_not(strangers):
    assert strangers[3] == ["None", "bad"]


def test_the_flows_run_on_a_work_pool_and_as_subflows_of_a_deployed_parent(served, tmp_path):
    def prefect(*words):
        words = [GEOPROC.with_name("prefect"), "--no-prompt", *words]
        done = subprocess.run(words, env=served.environment, cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stdout + done.stderr

    shutil.copy(Path(__file__).with_name("own_flows.py"), tmp_path)
    parent = "  - {name: pool, entrypoint: own_flows.parent, work_pool: *pool}\n"
    (tmp_path / "prefect.yaml").write_text((DATA.parent / "prefect.yaml").read_text() + parent)
    served.api.post("/work_pools/", json={"name": "geoproc", "type": "process"})
    prefect("deploy", "--all")
    (tmp_path / "in").mkdir()
    for name in "a.las", "b.las":
        shutil.copy(DATA / "well.las", tmp_path / "in" / name)
    for flow in "logs", "parent":
        given = {"inputs": [str(tmp_path / "in")], "out": str(tmp_path / flow)}
        path = f"/deployments/{served.job(flow, 'pool')['id']}/create_flow_run"
        served.api.post(path, json={"parameters": given}).raise_for_status()
    served.environment["PYTHONPATH"] = str(tmp_path)
    prefect("worker", "start", "--pool", "geoproc", "--run-once")
    assert [run["state_name"] for run in served.runs("pool")] == ["Completed"] * 2
    assert all({"a.las", "b.las"} <= set(contents(tmp_path / f)) for f in ("logs", "parent"))


def test_a_notice_goes_through_a_prefect_block(served, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    entry = Listing(job="j", destination=tmp_path, delivery="a", inputs=[tmp_path], state="failed")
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


@pytest.fixture(scope="module")
def made_directly(tmp_path_factory):
    out = tmp_path_factory.mktemp("direct")
    with without_maps():
        direct("ftg", [DATA / "survey.xyz"], out / "out", *QUICK, f"cache.folder={out / 'cache'}")
    return out / "out"


def test_dask_gives_the_same_values_though_a_worker_is_killed(
    served, tmp_path, monkeypatch, made_directly
):
    monkeypatch.setenv("PREFECT_API_URL", f"{served.address}/api")
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    with cluster(tmp_path, 2, "--no-nanny") as (address, workers):
        changes = sets(*QUICK, f"run.dask={address}", f"cache.folder={tmp_path / 'own'}")
        run = subprocess.Popen(
            [GEOPROC, "ftg", DATA / "survey.xyz", "--out", tmp_path / "dask", *changes]
        )

        def busy():
            """A worker that has a picture of this run half drawn."""
            assert run.poll() is None
            return any((tmp_path / "own").glob("runs/*/entry/published/maps/txx.png")) and max(
                workers, key=lambda w: psutil.Process(w.pid).cpu_percent(0.1)
            )

        eventually(busy).kill()
        assert run.wait(240) == 0
        # Workers on other hosts could not reach this machine's server, so they are not asked to.
        assert served.port not in {c.raddr.port for c in connections(workers) if c.raddr}
    assert "level" in computed(record(tmp_path / "dask"))
    assert_same_values(made_directly, tmp_path / "dask")


def connections(workers):
    return [c for worker in filter(is_alive, workers) for c in worker.net_connections()]


def assert_same_values(one, other):
    for name in "lines/filtered.nc", "lines/decorrugated.nc", "grids.nc":
        xr.testing.assert_identical(xr.load_dataset(one / name), xr.load_dataset(other / name))


def test_bad_input_through_prefect_is_status_2_and_leaves_no_pickle(served, tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"{served.address}/api")
    (tmp_path / "w.las").write_text("~Version\n")
    done = command("logs", tmp_path / "w.las", "--out", tmp_path / "out")
    assert (done.returncode, "no rows of data" in done.stderr) == (2, True)
    assert f"the server {served.address}/api. Logs, verdicts and previews" in done.stderr
    assert not list(Path(os.environ["PREFECT_HOME"]).glob("storage/*"))


def test_a_killed_server_ends_everything_and_a_restart_carries_on(served):
    shutil.copy(DATA / "well.las", served.folder / "wells/d.las")
    eventually(lambda: served.children("prefect.engine"))
    earlier = {run["id"] for run in served.runs("surveys") if run["end_time"]}
    assert served.stop(signal.SIGKILL, *served.children("server.process")) == 1
    config = served.folder / "c.toml"
    config.write_text(config.read_text().replace('"smoother"', '"kalman"'))
    served.start(GEOPROC_PASSWORD="secret")
    assert served.api.post("/flows/filter", json={}).status_code == 401
    assert served.api.get(f"{served.address}/results/").status_code == 401
    served.api.auth = "geoproc", "secret"
    assert served.api.get(f"{served.address}/results/").status_code == 200
    assert earlier <= {run["id"] for run in served.runs("surveys")}
    assert "America/Chicago" in served.job("ftg", "surveys")["description"]
    done = command("logs", DATA / "well.las", env=served.environment, cwd=served.folder)
    assert (done.returncode, done.stderr.count("\n"), "password" in done.stderr) == (2, 2, True)
    eventually((served.folder / "logs/d.las/run.json").exists)
    assert record(served.folder / "logs/d.las")["settings"]["filter"]["method"] == "kalman"
    assert "CRASHED" in [
        run["state_type"] for run in served.runs("wells") if "d.las" in run["name"]
    ]


def test_only_our_history_is_pruned(served, strangers):
    with SyncPrefectClient(f"{served.address}/api", auth_string="geoproc:secret") as client:
        history.prune(client, Serve(keep_runs=2), [])
        assert client.read_flow_run(strangers[0]).name == "not geoproc's"
        kept = [
            run for run in client.read_flow_runs() if run.state.is_final() and run.deployment_id
        ]
        assert 1 <= len(kept) <= 3  # one more may have just ended
        assert {a.flow_run_id for a in client.read_artifacts()} <= {
            r.id for r in client.read_flow_runs()
        }


def test_no_run_outlives_a_killed_service(served):
    shutil.copy(DATA / "well.las", served.folder / "wells/e.las")
    eventually(lambda: served.children("prefect.engine"))
    assert served.stop(signal.SIGKILL) == -signal.SIGKILL
    served.api.auth = None
    served.start()
    assert served.stop(signal.SIGINT) == 0
    served.start()
    assert not served.job("logs", "wells")["paused"]
    eventually((served.folder / "logs/e.las/run.json").exists)


def test_the_prefect_flow_starts_one_server_and_writes_what_direct_does(tmp_path, made_directly):
    """Prefect's own temporary server would answer foreign web pages."""
    changes = sets(*QUICK, f"cache.folder={tmp_path / 'own'}")
    words = [GEOPROC, "ftg", DATA / "survey.xyz", "--out", tmp_path / "flow", *changes]
    run, ports = psutil.Popen(words, env=on_every_core()), set()
    while run.poll() is None:
        with suppress(psutil.Error):
            ports |= {c.laddr.port for c in connections(family(run)) if c.status == "LISTEN"}
        time.sleep(0.5)
    assert (run.returncode, len(ports)) == (0, 1)
    assert_same_values(made_directly, tmp_path / "flow")
