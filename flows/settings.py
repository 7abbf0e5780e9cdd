"""The one tree of settings, from which come the TOML file, --set, the form and the reference."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

_BOUNDS = {"gt": "above", "ge": "from", "le": "up to"}


def setting(default: Any, meaning: str, unit: str = "", unset: str = "none", **bounds: Any) -> Any:
    """A field whose description has its unit, bounds and default, since a form shows only that."""
    shown = (
        unset
        if default in (None, ())
        else str(default).lower()
        if isinstance(default, bool)
        else default
    )
    limits = " ".join(
        f"{_BOUNDS[name]} {value:g}" for name, value in bounds.items() if name in _BOUNDS
    )
    parts = [meaning, unit and f"Unit: {unit}", limits and f"Range: {limits}", f"Default: {shown}"]
    return Field(default, description=". ".join(filter(None, parts)) + ".", **bounds)


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )


def _column(what: str) -> Any:
    return setting(None, f"The column of {what}", unset="found by name")


class Columns(Section):
    easting: str | None = _column("eastings")
    northing: str | None = _column("northings")
    longitude: str | None = _column("longitudes")
    latitude: str | None = _column("latitudes")
    height: str | None = _column("flying heights above the datum")
    terrain: str | None = _column("ground heights")
    line: str | None = _column("line names")
    tie: str | None = _column("marks that tell ties from lines")
    txx: str | None = _column("Txx")
    tyy: str | None = _column("Tyy")
    tzz: str | None = _column("Tzz")
    txy: str | None = _column("Txy")
    txz: str | None = _column("Txz")
    tyz: str | None = _column("Tyz")


class TextInput(Section):
    encoding: str | None = setting(
        None, "The code page, such as cp1251", unset="UTF-8, else cp1252"
    )
    separator: Literal[",", ";", "\t", "|", " "] | None = setting(
        None, "What parts the values", unset="found from the rows"
    )
    decimal: Literal[".", ","] | None = setting(
        None, "The decimal mark", unset="found from the rows"
    )
    header: tuple[str, ...] = setting((), "Every column's name, in order", unset="the file's own")
    missing: tuple[str, ...] = setting((), "More words or numbers that mean a missing value")


class Input(TextInput):
    crs: str | None = setting(
        None, "The CRS of the positions, such as EPSG:32615", unset="found from the file"
    )
    axes: Literal["east-north-down", "north-east-down", "east-north-up"] = setting(
        "east-north-down", "What the file's x, y and z are"
    )
    tensor: str | None = setting(
        None, "The set of measured columns, such as T??_slv", unset="found by name"
    )
    terrain_tensor: str | None = setting(
        None, "The set that holds the terrain's effect at 1 g/cm³", unset="found by name"
    )
    length_unit: Literal["m", "km", "ft", "us-ft"] | None = setting(
        None, "Of the positions", unset="the header's, else the CRS's"
    )
    height_unit: Literal["m", "ft", "us-ft"] | None = setting(
        None, "Of the heights", unset="the header's, else that of the positions"
    )
    gradient_unit: Literal["eotvos", "s-2", "mGal/m", "mGal/km"] | None = setting(
        None, "Of the tensor", unset="the header's, else eotvos"
    )
    columns: Columns = Columns()


_FOUND = "found from the data"


class Filter(Section):
    method: Literal[
        "smoother",
        "kalman",
        "fading",
        "fixed-lag",
        "two-pass-mean",
        "wavelet-kalman",
        "packet-kalman",
        "wavelet",
        "butterworth",
        "moving-average",
    ] = setting("smoother", "The filter")
    constraint: Literal["reduction", "perfect", "none"] = setting(
        "reduction", "How a tensor's trace is held at zero"
    )
    passes: int = setting(1, "How many times the filter runs", ge=1, le=20)
    q: float | None = setting(
        None, "The random walk's process variance for each sample", "data unit²", _FOUND, ge=0
    )
    r: float | None = setting(
        None, "The random walk's measurement variance", "data unit²", _FOUND, gt=0
    )
    alpha: float | None = setting(None, "The fading-memory factor", unset=_FOUND, ge=1, le=100)
    lag: int | None = setting(
        None, "How far fixed-lag looks ahead", "samples", _FOUND, ge=0, le=10_000
    )
    wavelet: str | None = setting(
        None, "An orthogonal wavelet, such as db2", unset="sym4, or haar for wavelet-kalman"
    )
    level: int | None = setting(
        None, "The depth of the wavelet transform", unset=_FOUND, ge=1, le=10
    )
    blocks: Literal["exact", "averaged"] | None = setting(
        None, "The block model of wavelet-kalman", unset="exact"
    )
    threshold: Literal["covariance", "mad"] | None = setting(
        None, "Where wavelet-kalman's thresholds come from"
    )
    mode: Literal["hard", "soft"] | None = setting(
        None, "How wavelet coefficients are thresholded", unset="hard"
    )
    window: int | None = setting(
        None,
        "Of moving-average, or of packet-kalman's adaptation",
        "samples",
        "found, or 30",
        ge=1,
        le=100_000,
    )
    cutoff: float | None = setting(
        None, "The period at butterworth's corner", "samples", _FOUND, gt=2, le=100_000
    )
    order: int | None = setting(
        None, "Of butterworth, which runs in both directions", unset="2", ge=1, le=10
    )


class Noise(Section):
    spike_threshold: float = setting(6.0, "How far a spike stands out", "standard deviations", ge=3)


class Terrain(Section):
    density: float | None = setting(
        None,
        "Correct the lines, grids.nc and harmonic.nc for terrain of this density",
        "g/cm³",
        "as delivered",
        gt=0,
        le=6,
    )
    source: Literal["auto", "channels", "dem", "column"] = setting(
        "auto",
        "Where the terrain comes from. With auto the audit tries each, and terrain.density takes "
        "dem, channels or column, in that order",
    )
    dem: Path | None = setting(None, "A GeoTIFF of ground heights")
    water_level: float | None = setting(
        None, "The height of the sea or lake, on the datum of the ground", "m", "no water"
    )
    bathymetry: Path | None = setting(
        None, "A GeoTIFF of the heights of the water's bed", unset="all ground below the level"
    )


class Audit(Section):
    enabled: bool = setting(True, "Find and correct what is wrong with the delivery")
    terrain: bool = setting(True, "Find how much of the terrain's effect is in the data")
    density: float | None = setting(
        None, "Of that effect; negative after too large a correction", "g/cm³", _FOUND, ge=-6, le=6
    )
    gusts: bool = setting(True, "Follow the noise's level along each line")
    lag: float | None = setting(
        None, "How far measurements trail their positions", "m", _FOUND, ge=-1000, le=1000
    )
    north: Literal["auto", "grid", "true"] = setting("auto", "The north of the delivered axes")
    turn: float | None = setting(
        None, "How far east of that north the axes point", "degrees", _FOUND, ge=-180, le=180
    )


class Final(Section):
    height: float | None = setting(
        None, "Put final.nc on a level surface at this height", "m", "the flown surface"
    )
    clearance: float | None = setting(
        None, "Put final.nc this far above the ground", "m", "the flown surface", ge=5
    )
    density: float | None = setting(
        None,
        "Take the terrain out of final.nc at this density; 0 leaves it as delivered",
        "g/cm³",
        "the audit's",
        ge=-6,
        le=6,
    )


class Levelling(Section):
    enabled: bool = setting(True, "Level the lines at their crossovers")


class Decorrugation(Section):
    enabled: bool = setting(True, "Remove stripes along the lines")
    limit: float | None = setting(
        None, "The largest correction", "Eötvös", "three standard deviations of the stripes", gt=0
    )


class Grid(Section):
    cell: float | None = setting(
        None, "The distance between nodes", "m", "a quarter of the line spacing", gt=0
    )
    reach: float | None = setting(
        None, "Nodes farther from any sample are masked", "m", "1.5 line spacings", gt=0
    )


class Harmonic(Section):
    enabled: bool = setting(True, "Fit one potential to all lines")
    height: float | None = setting(None, "The height of harmonic.nc", "m", "the mean flying height")


class Maps(Section):
    colormap: Literal[
        "roma", "vik", "batlow", "viridis", "cividis", "magma", "inferno", "plasma"
    ] = setting("roma", "The colour scale")
    clip: float = setting(
        0.1, "The share of nodes beyond each end of the scale", "percent", ge=0, le=25
    )
    shading: float = setting(0.35, "The strength of the relief shading", ge=0, le=1)
    contours: int = setting(0, "About how many contour levels to draw", ge=0, le=100)
    flight_lines: bool = setting(False, "Draw the flight lines")
    overlays: tuple[Path, ...] = setting((), "GeoJSON files of faults and outlines")
    wells: Path | None = setting(None, "A CSV file of wells")
    overlay_crs: str | None = setting(
        None, "The CRS of projected overlays that name none", unset="the survey's"
    )
    title: str | None = setting(None, "Of the sheet and the report", unset="the first file's name")


class Quality(Section):
    withhold: bool = setting(
        True, "Fit again without some lines, and report how well they are predicted"
    )


class Deconvolution(Section):
    method: Literal["none", "minimum-variance", "sparse"] = setting(
        "none", "How reflectivity is estimated from SEG-Y traces"
    )
    wavelet: Path | None = setting(
        None,
        "A text file of one sample on each line, from time zero",
        unset="minimum phase, from the data",
    )


class Seismic(Section):
    format: Literal["mseed", "sac"] = setting("mseed", "What K-NET and PEER records are written as")


class Logs(Section):
    curves: tuple[str, ...] = setting(
        (), "The curves to filter", unset="every continuous measured curve"
    )
    longest_gap: int = setting(10, "The filter starts afresh after a longer gap", "samples", ge=0)


class Run(Section):
    workers: int | None = setting(
        None, "Threads, or local Dask processes", unset="the cores, up to 8", ge=1, le=256
    )
    dask: str = setting(
        "off",
        "Run tasks on Dask: off, local, or a scheduler's address such as tcp://host:8786",
        pattern=r"^(off|local|\S+:\d+)$",
    )


class Cache(Section):
    folder: Path | None = setting(
        None,
        "Where the stages' results are kept",
        unset="$GEOPROC_CACHE, else geoproc in the user's cache folder",
    )
    size: float = setting(
        20.0, "The least recently used results go when a run ends above this", "GB", ge=0
    )


class FlowSettings(Section):
    filter: Filter = Filter()
    run: Run = Run()
    cache: Cache = Cache()


class FtgSettings(FlowSettings):
    input: Input = Input()
    terrain: Terrain = Terrain()
    audit: Audit = Audit()
    noise: Noise = Noise()
    levelling: Levelling = Levelling()
    decorrugation: Decorrugation = Decorrugation()
    grid: Grid = Grid()
    harmonic: Harmonic = Harmonic()
    final: Final = Final()
    maps: Maps = Maps()
    quality: Quality = Quality()


class SeismicSettings(FlowSettings):
    deconvolution: Deconvolution = Deconvolution()
    seismic: Seismic = Seismic()


class LogSettings(FlowSettings):
    input: TextInput = TextInput()
    logs: Logs = Logs()


FLOWS: dict[str, type[FlowSettings]] = {
    "ftg": FtgSettings,
    "seismic": SeismicSettings,
    "logs": LogSettings,
}


class Settings(FtgSettings, SeismicSettings, LogSettings):  # type: ignore[misc]
    """Every flow's sections, so that one file can serve all three."""

    def of(self, flow: str) -> FlowSettings:
        values, model = self.model_dump(), FLOWS[flow]
        if model is LogSettings:
            values["input"] = self.input.model_dump(include=set(TextInput.model_fields))
        return model(**{name: values[name] for name in model.model_fields})


class Serve(Section):
    host: str = setting(
        "127.0.0.1", "The address to listen on; any but loopback needs $GEOPROC_PASSWORD"
    )
    port: int = setting(4200, "The port", ge=1, le=65535)
    runs: int = setting(1, "How many runs may go at once", ge=1, le=64)


class Job(Section):
    name: str = Field(pattern=r"^[^/%&<>]+$", description="Its name in the UI, without / % & < >.")
    flow: Literal["ftg", "seismic", "logs"] = Field(description="The flow to run.")
    input: Path = Field(description="A file, or a folder that deliveries land in.")
    destination: Path = Field(description="Where results go.")
    cron: str | None = setting(
        None, "Its schedule, such as 0 2 * * *", unset="run from the UI only"
    )
    timezone: str = setting("UTC", "Of the schedule, such as America/Chicago")
    settle: float = setting(
        30.0, "A delivery is whole once it has not changed for this long", "seconds", ge=0
    )
    settings: Settings = Field(Settings(), description="Its own settings, over those of the file.")


class Config(Settings):
    serve: Serve = Serve()
    jobs: tuple[Job, ...] = ()
