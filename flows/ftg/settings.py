"""The FTG flow's settings."""

from pathlib import Path
from typing import Any, Literal

from ..runtime.settings import FOUND, FlowSettings, Section, TextInput, setting

_IN_SAMPLES = {"q", "r", "alpha", "lag", "level", "window", "cutoff"}  # of the filter's settings


def _column(what: str) -> Any:
    return setting(None, f"The column of {what}", unset="found by name")


class Columns(Section):
    easting: str | None = _column("eastings")
    northing: str | None = _column("northings")
    longitude: str | None = _column("longitudes")
    latitude: str | None = _column("latitudes")
    height: str | None = _column("flying heights above the datum")
    terrain: str | None = _column("ground heights")
    clearance: str | None = _column("heights above the ground, which serves if that has none")
    line: str | None = _column("line names")
    tie: str | None = _column("marks that tell ties from lines")
    flight: str | None = _column("flight numbers")
    date: str | None = _column("dates, which serve if there is none")
    time: str | None = _column("times, in seconds")
    turbulence: str | None = _column("turbulence")
    drape: str | None = _column("planned flying heights")
    txx: str | None = _column("Txx")
    tyy: str | None = _column("Tyy")
    tzz: str | None = _column("Tzz")
    txy: str | None = _column("Txy")
    txz: str | None = _column("Txz")
    tyz: str | None = _column("Tyz")
    tuv: str | None = _column("Falcon's UV, whose NE is txy")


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
    uv: Literal["(nn-ee)/2", "(ee-nn)/2"] = setting("(nn-ee)/2", "What the file's UV is")
    group: str | None = setting(None, "Of a NetCDF file", unset="the one that holds gradients")
    columns: Columns = Columns()


class Sampling(Section):
    stride: int | None = setting(None, "Work on one row in this many", unset=FOUND, ge=1, le=100)


class Regional(Section):
    file: Path | None = setting(None, "A grid or a table of regional gravity, to tie gz to")
    unit: Literal["mGal", "um/s2", "m/s2"] | None = setting(None, "Its unit", unset="the file's")
    kind: Literal["free-air", "bouguer"] | None = setting(
        None, "Its anomaly", unset="found from the name of the file or the column"
    )
    density: float = setting(2.67, "Of its Bouguer correction", "g/cm³", gt=0, le=6)
    sigma: float | None = setting(None, "Its least error", "mGal", FOUND, gt=0)
    height: float | None = setting(None, "Where it holds, if it does not say", "m", "on the ground")


class Noise(Section):
    spike_threshold: float = setting(6.0, "How far a spike stands out", "standard deviations", ge=3)


def _shift(way: str) -> Any:
    return setting(None, f"Move the elevation model this far {way}", "m", FOUND, ge=-5000, le=5000)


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
    dem: Path | tuple[Path, ...] | None = setting(
        None, "A GeoTIFF of ground heights, a folder of tiles, or a list of such"
    )
    shift_east: float | None = _shift("east")
    shift_north: float | None = _shift("north")
    shift_up: float | None = _shift("up")
    merge: bool | None = setting(
        None, "Bend the elevation model to the terrain column", unset="if the data fit that better"
    )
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
        None, "Of that effect; negative after too large a correction", "g/cm³", FOUND, ge=-6, le=6
    )
    gusts: bool = setting(True, "Follow turbulence noise, whose level changes along a line")
    lag: float | None = setting(
        None, "How far measurements trail their positions", "m", FOUND, ge=-1000, le=1000
    )
    north: Literal["auto", "grid", "true"] = setting("auto", "The north of the delivered axes")
    turn: float | None = setting(
        None,
        "The azimuth error: how far east of that north the axes point",
        "degrees",
        FOUND,
        ge=-180,
        le=180,
    )


_USUAL = "2.2 times the survey's usual"
_CHOICES = 'Each is as "L130", "flight 3", "L130 pass 2" or "L130 from 2 to 3.5 km"'


class Acceptance(Section):
    plan: Path | None = setting(None, "The flight plan, as CSV, XYZ or GeoJSON")
    across: float = setting(40.0, "How far a line may be off its planned track", "m", gt=0)
    height: float = setting(20.0, "How far it may be from its planned height", "m", gt=0)
    length: float = setting(1000.0, "For how long a limit may be passed", "m", ge=0)
    clearance: float | None = setting(
        None,
        "The planned height above the terrain column",
        "m",
        "the plan's heights, else the drape column's",
        gt=0,
    )
    speed: float | None = setting(None, "The planned speed", "m/s", "the survey's usual", gt=0)
    speed_tolerance: float = setting(25.0, "How far the speed may be from that", "percent", gt=0)
    gap: float = setting(400.0, "The longest gap in a line", "m", gt=0)
    separation: float = setting(1.5, "How far neighbours may be apart", "line spacings", gt=1)
    noise: float | None = setting(
        None,
        "The most noise",
        "Eötvös rms",
        f"{_USUAL}, and 25 at most; 5 for Falcon's (A − B) / 2",
        gt=0,
    )
    turbulence: float | None = setting(
        None, "The most turbulence, in its column's unit", unset=_USUAL, gt=0
    )
    repeat: float | None = setting(
        None, "The most noise that a repeat may show", "Eötvös rms", _USUAL, gt=0
    )
    mistie: float | None = setting(
        None,
        "The most that a line's mis-ties may be once it is levelled",
        "Eötvös rms",
        "2.5 times the usual",
        gt=0,
    )
    exclude: tuple[str, ...] = setting((), f"What to leave out of the map. {_CHOICES}")
    keep: tuple[str, ...] = setting((), "What to keep as it was delivered, whatever is found")
    neighbours: bool = setting(
        True, "Test each line against its neighbours, for steps, signs and misfits"
    )
    repair: bool = setting(
        True, "Repair what is certain and leave out what is not; false only reports"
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
    method: Literal["kriging", "spline", "cubic"] = setting(
        "kriging", "How the chain's lines are gridded; spline and cubic are verde's"
    )


class Tiles(Section):
    side: int = setting(
        128,
        "Of the tiles in which a large survey is fitted and gridded",
        "line spacings",
        ge=16,
        le=10_000,
    )
    samples: int = setting(
        500_000,
        "Of the partitions of lines in which a large survey is read and processed",
        "samples",
        ge=1000,
        le=50_000_000,
    )


class Harmonic(Section):
    enabled: bool = setting(True, "Fit one gravity field to all lines and components")
    height: float | None = setting(None, "The height of harmonic.nc", "m", "the mean flying height")


class Maps(Section):
    colormap: Literal[
        "roma", "vik", "batlow", "viridis", "cividis", "magma", "inferno", "plasma"
    ] = setting("roma", "The colour scale")
    clip: float = setting(
        0.1, "The share of nodes beyond each end of the scale", "percent", ge=0, le=25
    )
    shading: float = setting(0.35, "The strength of the relief shading", ge=0, le=1)
    equalise: bool = setting(False, "Give each colour the same area of the map")
    contours: int = setting(0, "About how many contour levels to draw", ge=0, le=100)
    flight_lines: bool = setting(False, "Draw the flight lines")
    overlays: tuple[Path, ...] = setting((), "GeoJSON files of faults and outlines")
    wells: Path | None = setting(None, "A CSV file of wells")
    overlay_crs: str | None = setting(
        None, "The CRS of projected overlays that name none", unset="the survey's"
    )
    title: str | None = setting(None, "Of the sheet and the report", unset="the first file's name")


class Targets(Section):
    sources: bool = setting(True, "Find compact bodies")
    lineaments: bool = setting(True, "Trace edges, and the straight lineaments among them")
    continuation: float | None = setting(
        None, "Continue the field upward by this much, and write what that leaves", "m", gt=0
    )


def _bound(default: float, which: str) -> Any:
    return setting(default, f"The {which} body's contrast can be, in size", "g/cm³", gt=0, le=10)


class Model(Section):
    enabled: bool = setting(False, "Make the FTG flow go on to a density model")
    bodies: int = setting(6, "The most bodies to look for", ge=0, le=100)
    dense_min: float = _bound(0.05, "least that a dense")
    dense_max: float = _bound(2.0, "most that a dense")
    light_min: float = _bound(0.05, "least that a light")
    light_max: float = _bound(1.2, "most that a light")
    wells: Path | None = setting(
        None, "A CSV file of wells, each with a depth and whether it met a body or missed"
    )
    cell: float | None = setting(
        None,
        "The width of a cell",
        "m",
        "a quarter of the line spacing, or what gives three million cells",
        gt=0,
    )
    depth: float | None = setting(
        None,
        "How far the cells go below the lowest ground",
        "m",
        "1 to 2 km, or enough for the bodies",
        gt=0,
    )
    formats: tuple[Literal["ubc", "vtk"], ...] = setting(
        ("ubc", "vtk"), "More formats for the cells: ubc, vtk"
    )

    def options(self) -> dict[str, Any]:
        """As `ftg.model` takes them."""
        return self.model_dump(exclude={"enabled", "formats"})


class Export(Section):
    formats: tuple[Literal["ermapper", "zmap", "surfer", "kmz", "colour"], ...] = setting(
        (), "More formats for final grids: ermapper, zmap, surfer, kmz, or colour for a GeoTIFF"
    )
    grids: tuple[str, ...] = setting(("tzz", "gz"), "The final or derived grids to write in them")


class Quality(Section):
    withhold: bool = setting(
        True, "Fit again without some lines, and report how well they are predicted"
    )


class FtgSettings(FlowSettings):
    input: Input = Input()
    sampling: Sampling = Sampling()
    acceptance: Acceptance = Acceptance()
    terrain: Terrain = Terrain()
    audit: Audit = Audit()
    noise: Noise = Noise()
    levelling: Levelling = Levelling()
    decorrugation: Decorrugation = Decorrugation()
    grid: Grid = Grid()
    harmonic: Harmonic = Harmonic()
    tiles: Tiles = Tiles()
    regional: Regional = Regional()
    final: Final = Final()
    targets: Targets = Targets()
    model: Model = Model()
    export: Export = Export()
    maps: Maps = Maps()
    quality: Quality = Quality()

    def stride(self) -> int | None:
        """A filter that is set in samples means the rows as they were delivered."""
        return self.sampling.stride or (1 if _IN_SAMPLES & self.filter.options().keys() else None)

    def audit_options(self) -> dict[str, Any]:
        """As `ftg.audit` takes them."""
        off = Audit(terrain=False, gusts=False, lag=0, north="grid", turn=0)
        checks = (self.audit if self.audit.enabled else off).model_dump(exclude={"enabled"})
        ground = self.terrain.model_dump(exclude={"density"})
        return checks | ground | {"terrain_density": self.terrain.density}
