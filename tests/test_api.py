"""The public steps give what the flows write, and need no Prefect."""

import re
import subprocess
import sys

import lasio
import numpy as np
import pytest
import rasterio
import xarray as xr
from running import DATA, direct

from geoproc import ftg, logs, seismic
from geoproc.errors import InputError
from geoproc.ftg.tensor import stack
from geoproc.io.segy import open_segy


@pytest.mark.xdist_group("whole")
def test_the_ftg_steps_are_those_of_the_flow(whole, tmp_path):
    lines = ftg.audit(ftg.read(DATA / "survey.xyz", crs="EPSG:32615"))
    smooth, final = ftg.decorrugate(ftg.level(ftg.smooth(lines))), ftg.fit(lines)
    made = {"lines/final": smooth, "grids": ftg.grid(smooth), "final": final}
    for name, data in (made | {"derived": ftg.derive(final)}).items():
        written = xr.load_dataset(whole[0] / f"{name}.nc")
        for variable in data.data_vars:
            np.testing.assert_allclose(data[variable], written[variable], rtol=1e-3, atol=0.01)
    assert all(line in whole[1] for line in ftg.verdict(final).splitlines())
    ftg.write(final, tmp_path / "gz.tif", "gz")
    with rasterio.open(tmp_path / "gz.tif") as file:
        assert (file.crs.to_epsg(), file.units) == (32615, ("mGal",))
    ftg.write(smooth, tmp_path / "lines.csv")
    np.testing.assert_allclose(stack(ftg.read(tmp_path / "lines.csv")), stack(smooth), atol=6e-4)
    titles = [ftg.plot(data, "txz").axes[0].get_title() for data in (lines, final)]
    assert titles == ["Gravity gradient Txz"] * 2
    with pytest.raises(InputError, match="did you mean tzz"):
        ftg.plot(final, "tzzz")
    with pytest.raises(InputError, match="write grids as"):
        ftg.write(final, tmp_path / "a.xyz")


def test_the_log_and_section_steps_are_those_of_the_flows(tmp_path):
    direct("logs", [DATA / "well.las"], tmp_path / "flow", "logs.curves=SP")
    log = logs.smooth(logs.read(DATA / "well.las"), curves=["SP"])
    logs.write(log, tmp_path / "well.las")
    assert (tmp_path / "well.las").read_bytes() == (tmp_path / "flow/well.las").read_bytes()
    np.testing.assert_allclose(lasio.read(tmp_path / "well.las")["SP_FILT"], log.SP_FILT)
    assert logs.plot(log).axes[0].get_title() == "SP"
    with pytest.raises(InputError, match="no longer has the rows"):
        logs.write(log.isel(row=slice(5, None)), tmp_path / "part.las")

    changes = ["deconvolution.method=minimum-variance"]
    direct("seismic", [DATA / "section.sgy"], tmp_path / "flow", *changes)
    section = seismic.smooth(seismic.read(DATA / "section.sgy"))
    section = seismic.deconvolve(section, method="minimum-variance")
    for name, file in ("filtered", "section.sgy"), ("reflectivity", "section.reflectivity.sgy"):
        seismic.write(section, tmp_path / file, name)
        ours, theirs = (open_segy(f / file).read(0, 30) for f in (tmp_path, tmp_path / "flow"))
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
    assert seismic.plot(section).axes[2].get_title() == "Removed"


def test_the_science_does_not_import_prefect():
    script = "import sys; from geoproc import ftg, logs, seismic; ftg.fit; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-P", "-c", script], text=True).split()
    assert "geoproc.ftg.api" in modules
    assert not [name for name in modules if name.startswith(("prefect", "geoproc.flows"))]


def test_the_readmes_vinton(field_data, tmp_path, monkeypatch, capsys):
    (tmp_path / "VintonDome.xyz").symlink_to(field_data / "ftg/VintonDome.xyz")
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (DATA.parent / "README.md").read_text(), re.DOTALL)
    exec(code, names := {})
    assert "false terrain correction" in capsys.readouterr().out
    assert names["final"].tzz.quantile(0.001) > -25 > names["survey"].tzz.quantile(0.02)
    assert {"vinton.png", "vinton.tif"} <= {path.name for path in tmp_path.iterdir()}
    before, after = (np.corrcoef(names[n].tzz, names[n].terrain)[0, 1] for n in ("survey", "lines"))
    assert before < -0.15 < after
    found = ftg.sources(names["lines"], names["final"])
    on_the_dome = np.hypot(found.easting - 442_400, found.northing - 3_334_300) < 1500
    assert on_the_dome.values.tolist() == [True] + [False] * (len(on_the_dome) - 1)  # in one piece
    assert found.mass[0] > 0
