"""A real `geoproc serve`, and a receiver for its notices."""

import json
import os
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import psutil
from running import GEOPROC, eventually, free_port


@contextmanager
def receiver():
    """Yields its port, and the notices that it has taken."""
    taken = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            taken.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *words):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port, taken
        server.shutdown()


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Served:
    def __init__(self, folder, config):
        self.folder, self.port = folder, free_port()
        self.address = f"http://127.0.0.1:{self.port}"
        self.environment = os.environ | {"PREFECT_API_URL": f"{self.address}/api"}
        self.api = httpx.Client(base_url=f"{self.address}/api", trust_env=False, timeout=60)
        (folder / "c.toml").write_text(f"serve.port = {self.port}\n{config}")

    def start(self, **environment):
        log = self.folder / "serve.log"
        with log.open("w") as file:
            words = [GEOPROC, "serve", "--config", "c.toml"]
            self.process = subprocess.Popen(
                words, cwd=self.folder, stdout=file, stderr=file, env=os.environ | environment
            )
        eventually(lambda: self.address in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()

    def children(self, module=""):
        def runs_it(child):
            try:
                return module in " ".join(child.cmdline())
            except psutil.Error:
                return False

        return list(filter(runs_it, psutil.Process(self.process.pid).children(recursive=True)))

    def stop(self, number, victim=None):
        """Signal it, or one of its children, and wait until all of them have gone."""
        children = self.children()
        (victim or self.process).send_signal(number)
        status = self.process.wait(90)
        eventually(lambda: not any(map(is_alive, children)), 30)
        return status

    def runs(self, deployment):
        query = {"deployments": {"name": {"any_": [deployment]}}, "sort": "EXPECTED_START_TIME_ASC"}
        return self.api.post("/flow_runs/filter", json=query).json()

    def tasks(self, run):
        query = {"flow_runs": {"id": {"any_": [run["id"]]}}}
        return self.api.post("/task_runs/filter", json=query).json()

    def logged(self, run):
        query = {"logs": {"flow_run_id": {"any_": [run["id"]]}}}
        return "\n".join(log["message"] for log in self.api.post("/logs/filter", json=query).json())

    def finished(self, deployment, count):
        """The runs that have ended, once there are so many."""

        def ended():
            found = [run for run in self.runs(deployment) if run["end_time"]]
            return found if len(found) >= count else time.sleep(0.5)

        return eventually(ended)

    def job(self, flow, name):
        return self.api.get(f"/deployments/name/{flow}/{name}").json()

    @contextmanager
    def paused(self, flow, name):
        """While files are laid out, no tick sees them."""
        path = f"/deployments/{self.job(flow, name)['id']}"
        self.api.post(f"{path}/pause_deployment").raise_for_status()
        time.sleep(1)  # for a tick that has begun
        yield
        self.api.post(f"{path}/resume_deployment").raise_for_status()


@contextmanager
def cluster(folder, count, *options):
    """A Dask scheduler's address, and its workers of one thread each."""
    address, dask = f"tcp://127.0.0.1:{free_port()}", GEOPROC.with_name("dask")
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--host", "127.0.0.1", "--nthreads", "1", *options]
    threaded = os.environ | {"OPENBLAS_NUM_THREADS": "2"}  # which would round differently
    with (folder / "dask.log").open("w") as log:
        processes = [
            psutil.Popen([dask, *words, *quiet], cwd=folder, env=threaded, stderr=log)
            for words in (["scheduler", "--host", address], *[worker] * count)
        ]
    try:
        yield address, processes[1:]
    finally:
        for process in processes:
            for each in family(process):
                each.kill()
            process.wait()


def family(process):
    try:
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []
