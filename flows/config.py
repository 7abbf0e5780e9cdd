"""From a TOML file and --set to settings, with errors that name the key and the cure."""

import logging
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from geoproc.errors import InputError, nearest
from geoproc.io.text.files import read_text

from .runtime.settings import FlowSettings, flattened
from .settings import Config, Settings

Tree = dict[str, Any]


def _types(annotation: Any) -> list[Any]:
    inner = () if get_origin(annotation) is Literal else get_args(annotation)
    return [annotation, *(each for argument in inner for each in _types(argument))]


def _section(field: FieldInfo) -> type[BaseModel] | None:
    return next(
        (t for t in _types(field.annotation) if isinstance(t, type) and issubclass(t, BaseModel)),
        None,
    )


def _takes_a_list(field: FieldInfo) -> bool:
    return any(get_origin(each) is tuple for each in _types(field.annotation))


def choices(field: FieldInfo) -> list[str]:
    return [
        value for t in _types(field.annotation) if get_origin(t) is Literal for value in get_args(t)
    ]


def leaves(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every setting, by its dotted key."""
    for name, field in model.model_fields.items():
        section = _section(field)
        if section:
            yield from leaves(section, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def _resolved(tree: Any, model: type[BaseModel], base: Path) -> Any:
    """With paths made absolute, and a lone value where a list belongs made a list."""
    if not isinstance(tree, dict):
        return [_resolved(each, model, base) for each in tree] if isinstance(tree, list) else tree
    out = dict(tree)
    for name in out.keys() & model.model_fields.keys():
        field, value = model.model_fields[name], out[name]
        section = _section(field)
        if section:
            out[name] = _resolved(value, section, base)
            continue
        listed = get_origin(field.annotation) is tuple or (
            _takes_a_list(field) and isinstance(value, list)
        )
        values = value if isinstance(value, list) and listed else [value]
        if Path in _types(field.annotation):
            values = [
                (base / Path(v).expanduser()).absolute() if isinstance(v, str) else v
                for v in values
            ]
        out[name] = values if listed else values[0]
    return out


def _merged(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: _merged(under.get(key), value) for key, value in over.items()}


def _explained(error: ValidationError, source: str) -> InputError:
    first, known = error.errors()[0], dict(leaves(Config))
    key = ".".join(part for part in first["loc"] if isinstance(part, str))
    shown = "".join(f".{p}" if isinstance(p, str) else f"[{p + 1}]" for p in first["loc"])[1:]
    value = first["input"]
    if first["type"] == "extra_forbidden":
        if isinstance(value, dict) and value:
            key, shown = (f"{name}.{next(iter(flattened(value)))}" for name in (key, shown))
        ending = [
            name
            for name in known
            if name.endswith("." + key.split(".")[-1])
            and name.startswith("jobs") == key.startswith("jobs")
        ]
        return InputError(
            f"{source}: there is no setting {shown}; "
            f"{nearest(key, ending if '.' not in key and ending else known)}"
        )
    if first["type"] == "missing":
        return InputError(f"{source}: {shown} must be given")
    if first["type"] == "literal_error":
        options = choices(known[key])
        hint = nearest(str(value), options)
        if hint.endswith("?"):
            hint += f" The choices are {', '.join(options)}"
        return InputError(f"{source}: {shown} cannot be {value!r}; {hint}")
    cause = (
        "it is a section; set one of its keys"
        if first["type"] == "model_type"
        else first["msg"].replace("Input", "it")
    )
    return InputError(f"{source}: {shown} cannot be {value!r}; {cause}")


def _assigned(assignment: str) -> Tree:
    key, equals, text = (part.strip(" ") for part in assignment.partition("="))
    if not equals:
        raise InputError(f"--set {assignment}: write it as section.key=value")
    field = dict(leaves(Config)).get(key)
    value = text.replace("\\t", "\t") if key.endswith("separator") else text
    tree: Any = value
    if text[:1] in ("[", '"', "'"):
        try:
            tree = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            tree = (
                [part.strip() for part in text.strip("[]").split(",")]
                if field and _takes_a_list(field)
                else text
            )
    elif field and get_origin(field.annotation) is tuple:
        tree = [part.strip() for part in text.split(",") if part.strip()]
    elif field and field.default is None and text.lower() in ("", "none"):
        tree = None
    for part in reversed(key.split(".")):
        tree = {part: tree}
    return dict(tree)


def _validated(tree: Tree, source: str) -> Config:
    jobs = tree.get("jobs", [])
    try:
        Config.model_validate(tree | {"jobs": []})
        if isinstance(jobs, list) and all(isinstance(job, dict) for job in jobs):
            shared = {key: value for key, value in tree.items() if key in Settings.model_fields}
            jobs = [job | {"settings": _merged(shared, job.get("settings", {}))} for job in jobs]
        return Config.model_validate(tree | {"jobs": jobs})
    except ValidationError as error:
        raise _explained(error, source) from None


def _content(path: Path) -> str:
    if path.is_file() and path.stat().st_size <= 3:  # empty, or a byte-order mark alone
        return ""
    text = read_text(path)
    if text.guessed:
        logging.getLogger(__name__).warning(
            "Warning: %s was read as %s; if names look wrong, save it as UTF-8", path, text.encoding
        )
    return text.content


def load_config(path: Path | None = None, assignments: Sequence[str] = ()) -> Config:
    """Paths in the file are relative to the file; those in assignments, to the current folder."""
    tree: Tree = {}
    if path is not None:
        try:
            tree = _resolved(tomllib.loads(_content(path)), Config, path.absolute().parent)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            backslash = re.search(r"hex value|Unescaped", str(error))
            quoting = "; write Windows paths in 'single quotes'" if backslash else ""
            raise InputError(f"{path} is not valid TOML: {error}{quoting}") from None
        _validated(tree, str(path))
    for assignment in assignments:
        tree = _merged(tree, _resolved(_assigned(assignment), Config, Path.cwd()))
    return _validated(tree, "--set")


def changed(settings: FlowSettings, assignments: Sequence[str]) -> FlowSettings:
    """One flow's settings, with assignments as --set takes them."""
    tree = settings.model_dump()
    for assignment in assignments:
        tree = _merged(tree, _resolved(_assigned(assignment), Config, Path.cwd()))
    try:
        return type(settings).model_validate(tree)
    except ValidationError as error:
        raise _explained(error, "changes") from None
