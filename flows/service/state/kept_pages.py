"""Each served run's verdict and flight pages, which the next run replaces in the destination."""

import re
import shutil
from pathlib import Path

from geoproc.plot.report import render

from ...runtime.run import Outcome
from . import files


def keep(run: object, outcome: Outcome, out: Path) -> dict[str, str]:
    """Returns their links, by title."""
    folder = files.folder(f"verdicts/{run}")
    page = render(
        outcome.title,
        outcome.verdict or outcome.summary,
        [*outcome.failures, *outcome.warnings],
        [],
    )
    (folder / "0.html").write_text(page, "utf-8", "replace")
    for number, name in enumerate(outcome.pages.values(), 1):
        shutil.copyfile(out / name, folder / f"{number}.html")
    return {
        title: f"/results/runs/{run}/{n}" for n, title in enumerate(["Verdict", *outcome.pages])
    }


def find(run: str, number: int) -> Path | None:
    path = files.folder("verdicts") / run / f"{number}.html"
    return path if re.fullmatch(r"[0-9a-f-]+", run) and path.is_file() else None


def forget(run: object) -> None:
    shutil.rmtree(files.folder("verdicts") / str(run), ignore_errors=True)
