"""Running what the manual shows. As a script, it draws the manual's pictures again."""

import os
import re
import shlex
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd
from PIL import Image
from running import command

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def run_examples(page, folder):
    """In a folder that has the examples' data. Returns the names that they define."""
    shutil.copytree(ROOT / "data", folder / "data", dirs_exist_ok=True)
    with chdir(folder):
        exec("\n".join(blocks(page, "python")), names := {})
    return names


def run_commands(page, folder):
    """Those of geoproc, with --direct for speed. Returns what they print."""
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    printed = ""
    for _, *words in (shlex.split(line) for line in lines if line.startswith("geoproc ")):
        done = command(*words, *["--direct"] * (words[0] != "inspect"), cwd=folder)
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    return printed


def keep(image, name):
    image.thumbnail((1500, 800))
    image.convert("RGB").quantize(256, dither=Image.Dither.NONE).save(
        DOCS / "pictures" / name, optimize=True
    )


def side_by_side(paths, height=460):
    images = [Image.open(path) for path in paths]
    images = [each.resize((each.width * height // each.height, height)) for each in images]
    whole, left = Image.new("RGB", (sum(each.width for each in images), height)), 0
    for each in images:
        whole.paste(each, (left, 0))
        left += each.width
    return whole


def caprock_of(folder):
    """The demo's roundest body."""
    bodies = pd.read_csv(folder / "outputs/demo/bodies.csv")
    return bodies.loc[(bodies.length / bodies.width).idxmin()]


def keep_the_tutorials(folder):
    shown = {
        "terrain": folder / "outputs/demo/maps/audit_terrain.png",
        "map": folder / "outputs/demo/interpretation/map.png",
        "section": folder / f"outputs/demo/maps/section_{caprock_of(folder)['rank']}.png",
    }
    for name, path in shown.items():
        keep(Image.open(path), f"tutorial_{name}.png")
    keep(side_by_side([folder / "lines.png", shown["map"], shown["section"]]), "overview.png")


def keep_vintons(out):
    parts = ["maps/harmonic_tzz.png", "interpretation/map.png", "maps/final_gz.png"]
    keep(side_by_side([out / part for part in parts], 640), "vinton_maps.png")
    parts = ["interpretation/target_1.png", "maps/section_1.png"]
    keep(side_by_side([out / part for part in parts]), "vinton_caprock.png")


def keep_the_gallerys(folder):
    run_examples(DOCS / "gallery.md", folder)
    for path in folder.glob("*.png"):
        keep(Image.open(path), path.name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        keep_the_gallerys(folder := Path(name))
        run_commands(DOCS / "tutorial.md", folder)
        run_examples(DOCS / "tutorial.md", folder)
        keep_the_tutorials(folder)
        if os.environ.get("GEOPROC_FIELD_DATA"):
            shutil.copy(Path(os.environ["GEOPROC_FIELD_DATA"], "ftg/VintonDome.xyz"), folder)
            run_commands(DOCS / "vinton.md", folder)
            keep_vintons(folder / "outputs/vinton")
