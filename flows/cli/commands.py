"""The command line. Anything slow to import waits until a command needs it."""

import gc
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoproc import __version__
from geoproc.errors import InputError

from ..runtime import environment

if TYPE_CHECKING:
    from ..runtime.run import Outcome, Progress
    from ..settings import Config, FlowSettings

_PATH = click.Path(path_type=Path, readable=False)


def _say(text: str, err: bool = False) -> None:
    """Names from users' files must not steer the terminal."""
    click.echo(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), err=err)


def _settings_options(command: Callable[..., None]) -> Callable[..., None]:
    config = click.option("--config", type=_PATH, metavar="FILE.toml", help="A file of settings.")
    change = click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="SECTION.KEY=VALUE",
        help="One setting; may be repeated.",
    )
    return config(change(command))


def _run_options(default: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    out = click.option(
        "--out",
        type=_PATH,
        default=f"outputs/{default}",
        show_default=True,
        metavar="DIR",
        help="The destination.",
    )
    direct = click.option(
        "--direct", is_flag=True, help="Run the same tasks without Prefect, which starts sooner."
    )
    return lambda command: out(_settings_options(direct(command)))


_inputs = click.argument("inputs", nargs=-1, required=True, type=_PATH, metavar="INPUT...")
_crs = click.option(
    "--crs", metavar="EPSG:CODE", help="The CRS of the positions; short for --set input.crs=..."
)


def _config(path: Path | None, changes: Sequence[str], crs: str | None = None) -> "Config":
    from ..config import load_config

    return load_config(path, [*changes, *([f"input.crs={crs}"] if crs else [])])


@contextmanager
def _progress() -> Iterator["Progress"]:
    if not sys.stderr.isatty():
        yield (
            lambda fraction, doing: _say(f"{fraction:4.0%} {doing}", err=True) if fraction else None
        )
        return
    from rich import console, progress

    columns = (
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda fraction, doing: bar.update(task, completed=fraction, description=doing)


def _announce(verdict: Sequence[str]) -> None:
    for sentence in verdict:
        _say(sentence, err=True)


def _through_prefect(
    flow: str, inputs: Sequence[Path], out: Path, settings: "FlowSettings", progress: "Progress"
) -> "Outcome":
    environment.import_flow(flow)
    from ..prefect_flows import BY_NAME
    from ..runtime.run import RunFailed
    from ..service.runs.flow_run import listener

    outcomes: list[Outcome] = []
    listener.set((progress, _announce, outcomes))
    with suppress(RunFailed):  # the outcome lists what failed
        BY_NAME[flow]([path.absolute() for path in inputs], out.absolute(), settings)
    return outcomes[0]


def _run(jobs: Sequence[tuple[str, Sequence[Path], Path]], settings: Any, direct: bool) -> None:
    from geoproc.io.text.files import head

    from ..runtime import workers
    from ..service.watch.deliveries import expanded, folder_of

    if direct:
        environment.without_prefect()
    failed = False
    with ExitStack() as stack:
        for number, (flow, given, out) in enumerate(jobs):
            inputs, own = expanded(given), settings.of(flow)
            folder = folder_of(given)
            for path in inputs if (flow == "ftg" and not folder) or len(inputs) == 1 else ():
                head(path)  # a wrong path need not wait for Prefect
            workers.allow_processes(flow, own.run)  # early, so that both import at once
            with _progress() as progress:
                if direct:
                    environment.import_flow(flow)
                    from ..runtime.execution import execute

                    outcome = execute(
                        flow,
                        inputs,
                        out,
                        own,
                        direct=True,
                        progress=progress,
                        announce=_announce,
                        folder=folder,
                    )
                else:
                    if not number:
                        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
                        from ..service.server.connection import connected

                        stack.enter_context(connected(partial(_say, err=True)))
                    outcome = _through_prefect(flow, given, out, own, progress)
            for line in *outcome.summary, *(f"Warning: {warning}" for warning in outcome.warnings):
                _say(line)
            _say(
                f"{'Maps' if flow == 'ftg' else 'Pictures'} are in {out / 'maps'}; the "
                f"report is {out / 'report.html'}"
            )
            for failure in outcome.failures:
                _say(f"Error: {failure}", err=True)
            failed |= bool(outcome.failures)
    gc.freeze()  # sweeping all that was imported would only delay the exit
    sys.exit(int(failed))


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="geoproc")
def geoproc() -> None:
    """Process gravity gradiometry surveys, seismic records and well logs, with nothing to tune."""


@geoproc.command()
@_inputs
@_crs
@_run_options("ftg")
def ftg(
    inputs: Sequence[Path],
    crs: str | None,
    out: Path,
    config: Path | None,
    changes: Sequence[str],
    direct: bool,
) -> None:
    """Take one survey from delivered lines to grids and maps."""
    _run([("ftg", inputs, out)], _config(config, changes, crs), direct)


@geoproc.command()
@_inputs
@_run_options("seismic")
def seismic(
    inputs: Sequence[Path], out: Path, config: Path | None, changes: Sequence[str], direct: bool
) -> None:
    """Denoise SEG-Y, miniSEED, SAC, K-NET or PEER files."""
    _run([("seismic", inputs, out)], _config(config, changes), direct)


@geoproc.command()
@_inputs
@_run_options("logs")
def logs(
    inputs: Sequence[Path], out: Path, config: Path | None, changes: Sequence[str], direct: bool
) -> None:
    """Filter well logs in LAS or CSV."""
    _run([("logs", inputs, out)], _config(config, changes), direct)


@geoproc.command()
@click.argument("result", type=_PATH)
@_run_options("model")
def model(
    result: Path, out: Path, config: Path | None, changes: Sequence[str], direct: bool
) -> None:
    """Find the bodies and the density below a survey, from the folder of its ftg run."""
    _run([("model", [result], out)], _config(config, changes), direct)


@geoproc.command()
@_run_options("demo")
def demo(out: Path, config: Path | None, changes: Sequence[str], direct: bool) -> None:
    """Process a survey, a section, a record and a log, all synthetic."""
    from ..service.demo import demo_folder, demo_settings, write_demo

    settings = demo_settings(_config(config, changes), out)
    _run(
        [(flow, files, demo_folder(out, flow)) for flow, files in write_demo(out).items()],
        settings,
        direct,
    )


@geoproc.command()
@click.argument("files", type=_PATH, nargs=-1, required=True)
@_crs
@_settings_options
def inspect(
    files: Sequence[Path], crs: str | None, config: Path | None, changes: Sequence[str]
) -> None:
    """Say what would be read from files, or from those of a folder, and why."""
    settings = _config(config, changes, crs)
    from ..service.watch.deliveries import data_in
    from .describe import inspect as described

    found = [file for path in files for file in (data_in(path) if path.is_dir() else [path])]
    refused = 0
    for number, file in enumerate(found):
        if found != [files[0]]:
            _say("\n" * bool(number) + f"{'file:':9} {file}")
        try:
            for label, text in described(file, settings):
                _say(f"{label + ':':9} {text}")
        except InputError as error:
            if len(found) == 1:
                raise
            refused += 1
            _say(f"{'refused:':9} {error}")
    if refused:
        raise InputError(f"{refused} of {len(found)} files cannot be read")


@geoproc.command()
@_settings_options
def serve(config: Path | None, changes: Sequence[str]) -> None:
    """Serve the flows and a file's jobs, with the Prefect UI. With no file, serve the demo."""
    from ..service.serving import serve as served

    served(_config(config, changes), None if config else Path("outputs/demo"), _say)


@geoproc.command()
@click.argument("first", type=_PATH, metavar="A")
@click.argument("second", type=_PATH, metavar="B")
@click.option(
    "--out",
    type=_PATH,
    default="outputs/compare",
    show_default=True,
    metavar="DIR",
    help="The destination.",
)
def compare(first: Path, second: Path, out: Path) -> None:
    """Set the results in two folders side by side, and map B less A."""
    from ..runtime import comparison

    for line in comparison.compare(first, second, out):
        _say(line)
    _say(f"The comparison is {out / comparison.PAGE}")


@geoproc.group()
def cache() -> None:
    """Manage the tasks' stored results."""


@cache.command()
@_settings_options
def clear(config: Path | None, changes: Sequence[str]) -> None:
    """Empty the cache, but for what running runs use."""
    from ..runtime.cache import Cache

    left = Cache.at(_config(config, changes).cache.folder).prune(0)
    _say(f"Cleared, but for {left / 1e6:.1f} MB in use" if left else "Cleared")


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    environment.collect_less_often()
    for stream in sys.stdout, sys.stderr:
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        geoproc(prog_name="geoproc")
    except Exception as error:
        from ..runtime.run import explain

        if not isinstance(error, InputError | OSError | MemoryError):
            traceback.print_exc()
        _say(f"Error: {explain(error)}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
