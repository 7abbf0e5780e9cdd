"""Keeping Prefect's history true and small. Only the runs of geoproc's own flows are touched."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from ..settings import FLOWS, Serve
from . import home

_GOING = {"state": {"type": {"any_": ["RUNNING", "PENDING", "CANCELLING"]}}}
_ENDED = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}}}
_OURS = FlowFilter.model_validate({"name": {"any_": list(FLOWS)}})
_RECORDED = timedelta(seconds=10)  # after a run's end, by when its tasks' own states have come


def _runs(client: SyncPrefectClient, wanted: dict[str, Any], **options: Any) -> list[Any]:
    chosen = FlowRunFilter.model_validate(wanted)
    return client.read_flow_runs(flow_filter=_OURS, flow_run_filter=chosen, **options)


def close_served(client: SyncPrefectClient, deployments: list[UUID]) -> None:
    """For a server that has just started, and so has nothing running."""
    for run in _runs(client, _GOING | {"deployment_id": {"any_": deployments}}):
        client.set_flow_run_state(run.id, Crashed(message="The server stopped."), force=True)


def close_abandoned(client: SyncPrefectClient) -> None:
    """Runs and tasks whose process was killed would otherwise show as running for ever."""
    killed: Any = Crashed(message="Its process was killed.")
    for lost in home.abandoned():
        for run in _runs(client, _GOING | {"id": {"any_": [lost]}}):
            client.set_flow_run_state(run.id, killed, force=True)
    ended = FlowRunFilter.model_validate(
        _ENDED | {"end_time": {"before_": datetime.now(UTC) - _RECORDED}}
    )
    going = TaskRunFilter.model_validate(_GOING)
    for task in client.read_task_runs(
        flow_filter=_OURS, flow_run_filter=ended, task_run_filter=going
    ):
        client.set_task_run_state(task.id, Crashed(message=killed.message), force=True)


def prune(client: SyncPrefectClient, limits: Serve) -> None:
    oldest = datetime.now(UTC) - timedelta(days=limits.keep_days)
    newest_first = {"sort": FlowRunSort.EXPECTED_START_TIME_DESC, "offset": limits.keep_runs}
    while old := _runs(client, _ENDED, **newest_first) or _runs(
        client, _ENDED | {"expected_start_time": {"before_": oldest}}
    ):
        for run in old:
            its = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run.id]}})
            with suppress(ObjectNotFound):
                for artifact in client.read_artifacts(artifact_filter=its):
                    client.delete_artifact(artifact.id)
                client.delete_flow_run(run.id)
