"""The settings reference: `python -m geoproc.flows.cli.reference > docs/settings.md`."""

import sys
from itertools import groupby

from ..config import choices, leaves
from ..settings import FLOWS, Config

_INTRODUCTION = """# Settings

Nothing has to be set. To change a setting, put it in a TOML file and pass `--config FILE.toml`, or
pass `--set section.key=value`, which overrides the file. One file can serve all the flows;
`data/geoproc.toml` is an example.

- Paths in a file are relative to that file. Paths in `--set` are relative to the current folder.
- In `--set`, a list is `a,b`, and `none` unsets a setting that is optional.
- An unknown key or value is refused, with the nearest valid one.

This page is made by `python -m geoproc.flows.cli.reference > docs/settings.md`.
"""


def reference() -> str:
    lines = [_INTRODUCTION]
    own = (leaf for leaf in leaves(Config) if not leaf[0].startswith("jobs.settings."))
    for section, keys in groupby(own, lambda leaf: leaf[0].split(".")[0]):
        users = [f"`{flow}`" for flow, model in FLOWS.items() if section in model.model_fields]
        lines += [
            f"## {section}",
            "",
            f"For {', '.join(users) or '`serve`'}.",
            "",
            "| Key | Meaning |",
            "|---|---|",
        ]
        for key, field in keys:
            options = ", ".join(
                f"`{choice!r}`".replace("'", "") if choice.strip() else repr(choice)
                for choice in choices(field)
            )
            text = f"{field.description} One of {options}." if options else str(field.description)
            lines.append(f"| `{key}` | " + text.replace("|", "\\|").replace("*", "\\*") + " |")
        lines.append("")
    return "\n".join(
        [
            *lines,
            "A job's `settings` table takes any section above, and overrides the file's own.",
            "",
        ]
    )


if __name__ == "__main__":
    sys.stdout.buffer.write(reference().encode())
