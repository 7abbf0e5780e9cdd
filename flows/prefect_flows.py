"""The Prefect flows. The body of each is its `pipeline`, which a direct run shares."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from .runtime import environment

environment.prepare()

with environment.importing() if environment.SERVICE in os.environ else nullcontext():
    from prefect import flow

    from .service.runs.flow_run import run_flow
    from .service.runs.served import end_with_the_service
    from .settings import FtgSettings, LogSettings, ModelSettings, SeismicSettings

end_with_the_service()

Inputs = Annotated[
    list[Path],
    Field(description="Files, a delivery's folder, or a folder that deliveries land in."),
]
Out = Annotated[
    Path, Field(description="A served run with other settings gets its own folder under it.")
]
Settle = Annotated[
    float, Field(ge=0, description="Seconds for which a served delivery must not have changed.")
]
Changes = Annotated[
    tuple[str, ...],
    Field(description="Any others, each as section.key=value, such as audit.lag=0."),
]


@flow(name="ftg", persist_result=False)
def ftg(
    inputs: Inputs,
    out: Out,
    settings: FtgSettings = FtgSettings(),
    settle: Settle = 0.0,
    changes: Changes = (),
) -> str:
    """Take a full tensor gradiometry survey from delivered lines to maps."""
    return run_flow("ftg", inputs, out, settings, settle, changes)


@flow(name="seismic", persist_result=False)
def seismic(
    inputs: Inputs,
    out: Out,
    settings: SeismicSettings = SeismicSettings(),
    settle: Settle = 0.0,
    changes: Changes = (),
) -> str:
    """Denoise SEG-Y sections and earthquake records, and deconvolve sections."""
    return run_flow("seismic", inputs, out, settings, settle, changes)


@flow(name="logs", persist_result=False)
def logs(
    inputs: Inputs,
    out: Out,
    settings: LogSettings = LogSettings(),
    settle: Settle = 0.0,
    changes: Changes = (),
) -> str:
    """Filter well logs, keeping bed boundaries sharp."""
    return run_flow("logs", inputs, out, settings, settle, changes)


@flow(name="model", persist_result=False)
def model(
    inputs: Annotated[list[Path], Field(description="The folder of a finished ftg run.")],
    out: Out,
    settings: ModelSettings = ModelSettings(),
    settle: Settle = 0.0,
    changes: Changes = (),
) -> str:
    """Find the bodies and the density below a survey that has been processed."""
    return run_flow("model", inputs, out, settings, settle, changes)


BY_NAME: dict[str, Any] = {"ftg": ftg, "seismic": seismic, "logs": logs, "model": model}
