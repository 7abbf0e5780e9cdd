"""The deployments that `geoproc serve` offers: one for each job, and `manual` for each flow."""

from pathlib import Path
from typing import Any
from uuid import UUID
from zoneinfo import available_timezones

from croniter import croniter
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.types.entrypoint import EntrypointType

from geoproc.errors import InputError, nearest

from ..prefect_flows import BY_NAME
from ..settings import FLOWS, Config, Job, Settings
from .demo import demo_folder, demo_settings, write_demo
from .server import form
from .server.history import TAG


def _check(job: Job, others: list[Job]) -> None:
    zones, place = available_timezones(), job.destination.resolve()
    if job.timezone not in zones:
        cause = f"there is no time zone {job.timezone}; {nearest(job.timezone, zones)}"
    elif job.cron and not croniter.is_valid(job.cron):
        cause = f"cron = {job.cron!r} is not a schedule; write five fields, as '0 2 * * *'"
    elif job.input.resolve() == place:
        cause = "its destination must not be its folder of deliveries"
    elif job.name == "manual" or any(
        (other.flow, other.name) == (job.flow, job.name) or other.destination.resolve() == place
        for other in others
    ):
        cause = "each job needs its own name, other than manual, and its own destination"
    else:
        return
    raise InputError(f"job {job.name}: {cause}")


def _deployment(
    flow: str, name: str, settings: Settings, parameters: dict[str, Any], **options: Any
) -> Any:
    # The form takes an empty field for unset, and the flow checks its parameters itself.
    given = settings.of(flow).model_dump(mode="json", exclude_none=True)
    return BY_NAME[flow].to_deployment(
        name,
        parameters=parameters | {"settings": given},
        entrypoint_type=EntrypointType.MODULE_PATH,
        enforce_parameter_schema=False,
        tags=[TAG],
        **options,
    )


def _of_job(job: Job) -> Any:
    """It has no schedule of Prefect's, which would make a run of every look at the folder."""
    when = f"on the schedule `{job.cron}`, in {job.timezone}" if job.cron else "only when run"
    said = f"geoproc looks for new deliveries {when}. It does not while this deployment is paused."
    given = {"inputs": [str(job.input)], "out": str(job.destination), "settle": job.settle}
    return _deployment(
        job.flow, job.name, job.settings, given, description=said, concurrency_limit=1
    )


def deployments(config: Config, demo: Path | None) -> list[Any]:
    """The jobs' come first."""
    for number, job in enumerate(config.jobs):
        _check(job, list(config.jobs[:number]))
    found = [_of_job(job) for job in config.jobs]
    for flow in FLOWS:
        out = Path("outputs", flow).absolute()
        found.append(_deployment(flow, "manual", config, {"out": str(out)}))
    for flow, files in write_demo(demo).items() if demo else ():
        assert demo
        given = {"inputs": list(map(str, files)), "out": str(demo_folder(demo, flow).absolute())}
        found.append(_deployment(flow, "demo", demo_settings(config, demo), given))
    return found


def shorten_form(client: SyncPrefectClient, deployment: UUID, flow: str) -> None:
    """It also drops any schedule that an earlier version gave the deployment."""
    schema: Any = form.schema(flow, BY_NAME[flow].parameters.model_dump())
    client.update_deployment(
        deployment, DeploymentUpdate(parameter_openapi_schema=schema, schedules=[])
    )
