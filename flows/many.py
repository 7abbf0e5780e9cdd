"""Running many files side by side, when one that is bad must not stop the others."""

from collections import Counter
from collections.abc import Callable, Generator, Sequence
from pathlib import Path

from geoproc.errors import InputError
from geoproc.plot.report import Section

from .cache import Facts, Product
from .publish import check_destination
from .report import add_report
from .run import Outcome, Pending, Run, explain

# One file's pipeline. It yields the stages it has started, and is sent their products. In the end
# it returns its sections of the report.
Steps = Generator[Sequence[Pending], list[Product], list[Section]]
_AT_ONCE = 8


def output_names(inputs: Sequence[Path]) -> list[str]:
    """Files that share a name, or a stem, go in subfolders named after their own folders."""

    def key(path: Path) -> str:
        return (path.stem if path.suffix.lower() in (".sgy", ".segy") else path.name).lower()

    counts = Counter([*map(key, inputs), "run.json", "report.html", "maps", ".geoproc"])
    names, used = [], Counter({key(path): 1 for path in inputs} | {"maps": 1})
    for path in inputs:
        folder = path.parent.name or "root"
        used[folder.lower()] += counts[key(path)] > 1
        folder += f"-{used[folder.lower()]}" * (used[folder.lower()] > 1)
        names.append(f"{folder}/{path.name}" if counts[key(path)] > 1 else path.name)
    return names


def process_each(
    run: Run, inputs: Sequence[Path], steps: Callable[[Path, str, Outcome], Steps], title: str
) -> Outcome:
    """`steps(path, name, outcome)` fills its own outcome, which counts only if it finishes."""
    inputs = list({path.resolve(): path for path in inputs}.values())
    names = output_names(inputs)
    check_destination(run.destination, names, inputs)
    parts, errors, sections = (
        {name: Outcome() for name in names},
        dict[str, Exception](),
        dict[str, list[Section]](),
    )
    queue: list[tuple[str, Steps, Sequence[Pending] | None]] = []
    waiting = list(zip(inputs, names, strict=True))
    while queue or waiting:
        if waiting and len(queue) < _AT_ONCE:
            path, name = waiting.pop(0)
            queue.insert(0, (name, steps(path, name, parts[name]), None))
        name, generator, pending = queue.pop(0)
        try:
            started = (
                next(generator)
                if pending is None
                else generator.send([each.result() for each in pending])
            )
            queue.append((name, generator, started))
        except StopIteration as finished:
            sections[name] = finished.value
            run.progress(0.9 * (len(sections) + len(errors)) / len(names), f"finished {name}")
        except Exception as error:
            errors[name] = error
    if not sections:
        raise _nothing_done(list(errors.values()))
    outcome = Outcome(
        failures=[f"{name} failed: {explain(error)}" for name, error in errors.items()]
    )
    for name in filter(sections.__contains__, names):
        part = parts[name]
        outcome.outputs |= part.outputs
        outcome.facts[name] = part.facts
        outcome.summary += [f"{name}: {line}" for line in part.summary]
        outcome.warnings += [f"{name}: {line}" for line in part.warnings]
        outcome.quality += [{"File": name} | row for row in part.quality]
        outcome.previews += part.previews
    add_report(
        run, outcome, title, [section for name in names for section in sections.get(name, [])]
    )
    return outcome


def _nothing_done(errors: list[Exception]) -> Exception:
    faults = [error for error in errors if not isinstance(error, InputError)]
    return faults[0] if faults else InputError("\n".join(dict.fromkeys(map(str, errors))))


def repairs_of(facts: Facts) -> list[str]:
    return [f"in the output, {repair}" for repair in facts["repairs"]]
