"""The stage that writes report.html, for every flow."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from geoproc.plot.report import Section, render

from .cache import Source
from .run import Outcome, Run


@dataclass(frozen=True)
class _Page:
    title: str
    summary: Sequence[str]
    warnings: Sequence[str]


def write_report(
    out: Path, page: _Page, sections: Sequence[Section], files: dict[str, Source]
) -> None:
    filled = [
        section._replace(
            pictures=[
                p._replace(file=str(files[p.file].path) if p.file in files else "")
                for p in section.pictures
                if p.file in files or section.leads
            ]
        )
        for section in sections
    ]
    shown = [section for section in filled if section.text or section.pictures or section.table]
    (out / "report.html").write_text(
        render(page.title, page.summary, page.warnings, shown), "utf-8", "replace"
    )


def add_report(run: Run, outcome: Outcome, title: str, sections: Sequence[Section]) -> None:
    """Pictures name outputs of the run; those that it did not make are left out."""
    run.progress(0.92, "writing the report")
    outputs = {
        p.file: outcome.outputs.get(p.file) for section in sections for p in section.pictures
    }
    files = {
        name: Source.of(output.path, output.sha256) for name, output in outputs.items() if output
    }
    page = _Page(title, outcome.summary, [*outcome.failures, *outcome.warnings])
    outcome.add(run.do("write the report", write_report, page, sections, files), group="record")
