"""Keeping Prefect's history true and small. Only the runs of geoproc's own flows are touched."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

from ...settings import Serve
from ..state import files, kept_pages

TAG = "geoproc"
BY_A_TICK = "geoproc-tick-"  # begins the idempotency key of a run that a job's tick asked for
_OURS: dict[str, Any] = {"tags": {"all_": [TAG]}}
_GOING: dict[str, Any] = {"state": {"type": {"any_": ["RUNNING", "PENDING", "CANCELLING"]}}}
_ENDED: dict[str, Any] = {
    "state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}}
}
_RECORDED = timedelta(seconds=10)  # after a run's end, by when its tasks' own states have come


def _runs(client: SyncPrefectClient, wanted: dict[str, Any], **options: Any) -> list[Any]:
    return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted), **options)


def close_served(client: SyncPrefectClient, deployments: list[UUID], all_: bool) -> None:
    """What an earlier service left: its ticks' runs, and on a new server `all_` that were going."""
    unfinished = {"state": {"type": {"not_any_": [*_ENDED["state"]["type"]["any_"], "PAUSED"]}}}
    for run in _runs(client, unfinished | {"deployment_id": {"any_": deployments}}):
        by_a_tick = (run.idempotency_key or "").startswith(BY_A_TICK)
        if by_a_tick or (all_ and not run.state.is_scheduled()):
            client.set_flow_run_state(run.id, Crashed(message="The service stopped."), force=True)


def close_abandoned(client: SyncPrefectClient) -> None:
    """Runs and tasks whose process was killed would otherwise show as running for ever."""
    killed: Any = Crashed(message="Its process was killed.")
    for lost in files.abandoned():
        for run in _runs(client, _GOING | {"id": {"any_": [lost]}}):
            client.set_flow_run_state(run.id, killed, force=True)
    ended = _OURS | _ENDED | {"end_time": {"before_": datetime.now(UTC) - _RECORDED}}
    for task in client.read_task_runs(
        flow_run_filter=FlowRunFilter.model_validate(ended),
        task_run_filter=TaskRunFilter.model_validate(_GOING),
    ):
        waited = task.state_name == "NotReady"
        state = Cancelled(message="A task that it needed failed.") if waited else killed
        client.set_task_run_state(task.id, state, force=True)


def _delete(client: SyncPrefectClient, runs: list[Any]) -> int:
    for run in runs:
        its = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run.id]}})
        with suppress(ObjectNotFound):
            for artifact in client.read_artifacts(artifact_filter=its):
                client.delete_artifact(artifact.id)
            client.delete_flow_run(run.id)
        kept_pages.forget(run.id)
    return len(runs)


def prune(client: SyncPrefectClient, limits: Serve, deployments: list[UUID]) -> None:
    """The served deployments' runs count too, as those of earlier versions have no tag."""
    aged = {"expected_start_time": {"before_": datetime.now(UTC) - timedelta(limits.keep_days)}}
    newest_first = {"sort": FlowRunSort.EXPECTED_START_TIME_DESC, "offset": limits.keep_runs}
    for ours in _OURS | _ENDED, _ENDED | {"deployment_id": {"any_": deployments}}:
        while _delete(client, _runs(client, ours, **newest_first) or _runs(client, ours | aged)):
            pass
