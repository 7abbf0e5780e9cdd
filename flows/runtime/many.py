"""Running many files side by side, when one that is bad must not stop the others."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from geoproc.errors import InputError

from .publish import check_destination
from .run import Outcome, Run, explain

_AT_ONCE = 8  # files, which keeps the workers busy without reading far ahead


def output_names(inputs: Sequence[Path]) -> list[str]:
    """Files that share a name, or a stem, go in subfolders named after their own folders."""

    def key(path: Path) -> str:
        return (path.stem if path.suffix.lower() in (".sgy", ".segy") else path.name).lower()

    counts = Counter([*map(key, inputs), "run.json", "report.html", "maps", ".geoproc"])
    names, used = [], Counter({key(path): 1 for path in inputs} | {"maps": 1})
    for path in inputs:
        folder = path.parent.name or "root"
        used[folder.lower()] += counts[key(path)] > 1
        if used[folder.lower()] > 1:
            folder += f"-{used[folder.lower()]}"
        names.append(f"{folder}/{path.name}" if counts[key(path)] > 1 else path.name)
    return names


def process_each(
    run: Run,
    inputs: Sequence[Path],
    submit: Callable[[Run, Path, str], Callable[[], Outcome]],
    title: str,
) -> Outcome:
    """`submit(run, path, name)` starts one file's tasks, which count only if they all finish."""
    inputs = list({path.resolve(): path for path in inputs}.values())
    names = output_names(inputs)
    check_destination(run.destination, names, inputs)
    waiting, done, errors = dict[str, Callable[[], Outcome]](), dict[str, Outcome](), {}

    def collect(name: str) -> None:
        try:
            done[name] = waiting.pop(name)()
        except Exception as error:
            errors[name] = error

    for path, name in zip(inputs, names, strict=True):
        run.group = name
        try:
            waiting[name] = submit(run, path, name)
        except Exception as error:
            errors[name] = error
        if len(waiting) == _AT_ONCE:
            collect(next(iter(waiting)))
    for name in list(waiting):
        collect(name)
    run.submitted = [each for each in run.submitted if each.group in done]
    if not done:
        raise _nothing_done(list(errors.values()))
    return Outcome(
        title,
        {name: part.results[name] for name, part in done.items()},
        [f"{name}: {line}" for name, part in done.items() for line in part.summary],
        [f"{name}: {line}" for name, part in done.items() for line in part.warnings],
        [{"File": name, **row} for name, part in done.items() for row in part.quality],
        [preview for part in done.values() for preview in part.previews],
        [section for part in done.values() for section in part.sections],
        [f"{name} failed: {explain(error)}" for name, error in errors.items()],
    )


def _nothing_done(errors: list[Exception]) -> Exception:
    faults = [error for error in errors if not isinstance(error, InputError)]
    return faults[0] if faults else InputError("\n".join(dict.fromkeys(map(str, errors))))


def repaired(repairs: Sequence[str]) -> list[str]:
    return [f"in the output, {repair}" for repair in repairs]
