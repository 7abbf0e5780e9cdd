"""200 ticks of a served job, while deliveries arrive, change and fail, and things are killed.

Then the cost of an idle tick over a thousand old deliveries. It exits with 1 if a check fails.
"""

import hashlib
import json
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))
from running import DATA, eventually
from serving import Served, receiver

TICKS, SECONDS, NAMES = 200, 2, 8
CALM = 120  # the tick after which nothing is killed, so that a leak has time to show
CONFIG = """
serve.runs = 2
serve.keep_runs = 10
cache.size = 0.003
filter.method = "kalman"
notify.urls = ["json://127.0.0.1:{port}"]

[[jobs]]
name = "wells"
flow = "logs"
input = "inbox"
destination = "out"
cron = "* * * * * */2"
settle = 0.5
"""
# A week of Prefect's events, and a day between its clean-ups, are scaled to the soak's length.
HASTE = {
    "PREFECT_SERVER_EVENTS_RETENTION_PERIOD": "PT30S",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_LOOP_SECONDS": "20",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ORPHAN_CLEANUP_LOOP_SECONDS": "20",
}


def deliver(inbox, tick, rng):
    good, name = rng.random() < 0.75, f"{rng.randrange(NAMES)}.las"
    text = f"# Delivery {tick}\n" + ((DATA / "well.las").read_text() if good else "~Version\n")
    (inbox / f"{name}.part").write_text(text)
    (inbox / f"{name}.part").replace(inbox / name)
    return name, hashlib.sha256(text.encode()).hexdigest() if good else None


def kill(served, rng):
    workers = served.children("prefect.engine")
    victim = rng.choice(["run", "run", "server", "service"] if workers else ["server", "service"])
    if victim == "run":
        with suppress(psutil.Error):
            workers[0].kill()
    else:
        served.stop(
            signal.SIGKILL, *(served.children("server.process") if victim == "server" else ())
        )
        served.start(**HASTE)
    return victim


def published(out):
    """For each delivery: the hash of what was read, and when that run began."""
    found = {}
    for path in out.glob("*/run.json"):
        with suppress(OSError):
            run = json.loads(path.read_text())
            found[path.parent.name] = run["inputs"][0]["sha256"], run["started"]
    return found


def usage(served):
    """Megabytes of memory and of disk."""
    processes = [psutil.Process(served.process.pid), *served.children("server.process")]
    disk = 0
    for folder, _, names in os.walk(served.folder):  # which allows for folders that vanish
        for path in (Path(folder, name) for name in names):
            with suppress(OSError):
                disk += path.stat().st_size * ("ui" not in path.parts)
    return sum(each.memory_info().rss for each in processes) / 1e6, disk / 1e6


def soak(served, notices):
    rng, inbox, out = random.Random(1), served.folder / "inbox", served.folder / "out"
    latest, sent, killed, starts, used = {}, Counter(), Counter(), defaultdict(set), []

    def is_caught_up():
        found = published(out)
        for name, (digest, started) in found.items():
            starts[name, digest].add(started)
        return all(
            found.get(name, [None])[0] == digest for name, digest in latest.items() if digest
        )

    inbox.mkdir()
    served.start(**HASTE)
    for tick in range(TICKS):
        if rng.random() < 0.2:
            name, latest[name] = deliver(inbox, tick, rng)
            sent[name] += 1
        if tick < CALM and rng.random() < 0.07:
            killed[kill(served, rng)] += 1
        time.sleep(SECONDS)
        is_caught_up()
        used.append(usage(served))
    eventually(lambda: (is_caught_up() and not served.children("prefect.engine")) or time.sleep(1))
    time.sleep(20)
    runs = served.runs("wells")
    going = [
        each
        for run in runs
        for each in (run, *served.tasks(run))
        if each["state_type"] in ("RUNNING", "PENDING")
    ]
    told = Counter(
        n["title"].split("for ")[1].split(",")[0] for n in notices if "New" in n["title"]
    )
    print(
        f"{TICKS} ticks, {sent.total()} deliveries, {len(starts)} published; killed {dict(killed)}"
    )
    fifths = [
        [max(column) for column in zip(*used[n : n + 40], strict=True)] for n in range(0, TICKS, 40)
    ]
    print("MB of memory and of disk, by 40 ticks:", *(f"{m:.0f} and {d:.0f};" for m, d in fifths))
    served.stop(signal.SIGTERM)
    return {
        "no delivery is lost": is_caught_up(),
        "none is published twice": all(len(each) == 1 for each in starts.values()),
        "each result has one notice": told == Counter(name for name, _ in starts),
        "nothing is left running": not going,
        "memory levels off": fifths[-1][0] < 1.05 * fifths[-2][0],
        "disk levels off": fifths[-1][1] < 1.1 * fifths[-2][1],
    }


def idle_tick(folder):
    from geoproc.flows.service.watch.deliveries import deliveries
    from geoproc.flows.service.watch.stamps import Stamps
    from geoproc.flows.settings import LogSettings

    (inbox := folder / "archive").mkdir()
    memory, result = Stamps(folder / "old"), next((folder / "out").iterdir())
    (folder / "old").mkdir()
    for number in range(1000):
        (inbox / f"{number}.las").write_text("old")
        (folder / f"old/{number}.las").symlink_to(result)

    def pending():
        return memory.changed(list(deliveries([inbox], folder / "old")), LogSettings())

    for delivery, stamp in pending():
        memory.note(delivery, stamp, "done")
    start, left = time.perf_counter(), pending()
    print(f"An idle tick over 1,000 deliveries: {time.perf_counter() - start:.2f} s")
    return {"an idle tick finds nothing": not left}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, receiver() as (port, notices):
        os.environ |= {"PREFECT_HOME": f"{name}/prefect", "GEOPROC_CACHE": f"{name}/cache"}
        os.environ.pop("PREFECT_API_URL", None)
        served = Served(Path(name), CONFIG.format(port=port))
        try:
            checks = soak(served, notices) | idle_tick(Path(name))
        finally:
            served.process.kill()
    for check, holds in checks.items():
        print("holds " if holds else "MISSED", check)
    sys.exit(not all(checks.values()))
