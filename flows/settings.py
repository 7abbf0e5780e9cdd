"""The one tree of settings, from which come the TOML file, --set, the form and the reference."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from .ftg.settings import FtgSettings
from .logs.settings import LogSettings
from .model.settings import ModelSettings
from .runtime.settings import FlowSettings, Section, TextInput, setting
from .seismic.settings import SeismicSettings

__all__ = [
    "FLOWS",
    "Config",
    "FlowSettings",
    "FtgSettings",
    "Job",
    "LogSettings",
    "ModelSettings",
    "SeismicSettings",
    "Settings",
]


FLOWS: dict[str, type[FlowSettings]] = {
    "ftg": FtgSettings,
    "seismic": SeismicSettings,
    "logs": LogSettings,
    "model": ModelSettings,
}


class Settings(FtgSettings, SeismicSettings, LogSettings):  # type: ignore[misc]
    """Every flow's sections, so that one file can serve them all."""

    def of(self, flow: str) -> FlowSettings:
        values, model = self.model_dump(), FLOWS[flow]
        if model is LogSettings:
            values["input"] = self.input.model_dump(include=set(TextInput.model_fields))
        return model(**{name: values[name] for name in model.model_fields})


class Serve(Section):
    host: str = setting(
        "127.0.0.1", "The address to listen on; any but loopback needs $GEOPROC_PASSWORD"
    )
    port: int = setting(4200, "The port", ge=1, le=65535)
    runs: int = setting(1, "How many runs may go at once", ge=1, le=64)
    keep_days: float = setting(90.0, "How long runs stay in the history", "days", gt=0)
    keep_runs: int = setting(1000, "And how many of them, at most", ge=1)


class Notify(Section):
    urls: tuple[str, ...] = setting((), "Apprise addresses to send notices to")
    blocks: tuple[str, ...] = setting(
        (), "Prefect notification blocks, each as type/name, such as slack-webhook/maps"
    )
    on: tuple[Literal["results", "warnings", "failures"], ...] = setting(
        ("results", "warnings", "failures"), "What to send notices of"
    )


class Job(Section):
    name: str = Field(pattern=r"^[^/%&<>]+$", description="Its name in the UI, without / % & < >.")
    flow: Literal["ftg", "seismic", "logs"] = Field(description="The flow to run.")
    input: Path = Field(description="A file, or a folder that deliveries land in.")
    destination: Path = Field(description="Where results go.")
    cron: str | None = setting(
        None, "Its schedule, such as 0 2 * * *", unset="run from the UI only"
    )
    timezone: str = setting("UTC", "Of the schedule, such as America/Chicago")
    settle: float = setting(
        30.0, "A delivery is whole once it has not changed for this long", "seconds", ge=0
    )
    settings: Settings = Field(Settings(), description="Its own settings, over those of the file.")


class Config(Settings):
    serve: Serve = Serve()
    notify: Notify = Notify()
    jobs: tuple[Job, ...] = ()
