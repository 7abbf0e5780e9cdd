"""The order in which the workers take their work."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial

from geoproc.flows.runtime import workers
from geoproc.flows.runtime.settings import Run


def test_a_steps_tiles_do_not_wait_behind_whole_tasks():
    done, queued = [], threading.Event()
    with ThreadPoolExecutor(1) as worker, ThreadPoolExecutor(3) as tasks:
        pool = workers.Workers(
            worker.submit, lambda future, label: queued.set(), workers.slots(Run(workers=1))
        )
        context = copy_context()
        context.run(workers.current.set, pool)
        for task in queued.wait, partial(done.append, "draw"), partial(done.append, "draw"):
            tasks.submit(context.copy().run, workers.call, task)
            time.sleep(0.1)  # so that they come in this order
        context.run(workers.carry_out, [partial(done.append, "tile")], "fit")
    assert done == ["tile", "draw", "draw"]
