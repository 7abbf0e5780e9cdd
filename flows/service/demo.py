"""The demo: each flow on synthetic data."""

from pathlib import Path

from ..settings import Settings

_INPUTS = {
    "ftg": ["survey.xyz"],
    "seismic": ["section.sgy", "earthquake.mseed"],
    "logs": ["well.las"],
}


def write_demo(out: Path) -> dict[str, list[Path]]:
    """The inputs of each flow. A file that is there already is left as it is."""
    import shutil
    import tempfile

    from geoproc.synthetic.examples import write_examples

    folder = out.absolute() / "input"
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as scratch:
        write_examples(Path(scratch))
        for file in Path(scratch).iterdir():
            if not (folder / file.name).exists():
                shutil.move(file, folder / file.name)
    return {flow: [folder / name for name in names] for flow, names in _INPUTS.items()}


def demo_folder(out: Path, flow: str) -> Path:
    return out if flow == "ftg" else out / flow


def demo_settings(settings: Settings, out: Path) -> Settings:
    """With overlays, a density model and deconvolution, unless the user has said otherwise."""
    folder = out.absolute() / "input"
    shown = {
        "maps": {
            "overlays": [folder / "geology.geojson"],
            "wells": folder / "wells.csv",
            "title": "A synthetic salt dome",
        },
        "model": {"enabled": True, "bodies": 2},
        "deconvolution": {"method": "sparse"},
    }
    if not settings.harmonic.enabled:
        del shown["model"]
    given = settings.model_dump(exclude_unset=True, include=set(Settings.model_fields))
    return Settings(
        **given | {name: values | given.get(name, {}) for name, values in shown.items()}
    )
