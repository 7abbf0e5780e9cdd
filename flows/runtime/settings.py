"""How a setting is declared, and the sections that flows share."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from geoproc.errors import InputError

_BOUNDS = {"gt": "above", "ge": "from", "le": "up to"}
FOUND = "found from the data"


def setting(default: Any, meaning: str, unit: str = "", unset: str = "none", **bounds: Any) -> Any:
    """A field whose description has its unit, bounds and default, since a form shows only that."""
    shown = str(default).lower() if isinstance(default, bool) else default
    if default in (None, ()):
        shown = unset
    elif isinstance(default, tuple):
        shown = ", ".join(default)
    limits = " ".join(
        f"{_BOUNDS[name]} {value:g}" for name, value in bounds.items() if name in _BOUNDS
    )
    parts = [meaning, unit and f"Unit: {unit}", limits and f"Range: {limits}", f"Default: {shown}"]
    return Field(default, description=". ".join(filter(None, parts)) + ".", **bounds)


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )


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


class Filter(Section):
    method: Literal[
        "neighbours",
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
    ] = setting(
        "neighbours", "The filter; on survey lines and earthquake records, neighbours is smoother"
    )
    constraint: Literal["reduction", "perfect", "none"] = setting(
        "reduction", "How a tensor's trace is held at zero"
    )
    passes: int = setting(1, "How many times the filter runs", ge=1, le=20)
    q: float | None = setting(
        None, "The random walk's process variance for each sample", "data unit²", FOUND, ge=0
    )
    r: float | None = setting(
        None, "The random walk's measurement variance", "data unit²", FOUND, gt=0
    )
    alpha: float | None = setting(None, "The fading-memory factor", unset=FOUND, ge=1, le=100)
    lag: int | None = setting(
        None, "How far fixed-lag looks ahead", "samples", FOUND, ge=0, le=10_000
    )
    wavelet: str | None = setting(
        None, "An orthogonal wavelet, such as db2", unset="sym4, or haar for wavelet-kalman"
    )
    level: int | None = setting(
        None, "The depth of the wavelet transform", unset=FOUND, ge=1, le=10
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
        None, "The period at butterworth's corner", "samples", FOUND, gt=2, le=100_000
    )
    order: int | None = setting(
        None, "Of butterworth, which runs in both directions", unset="2", ge=1, le=10
    )

    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    def check(self) -> None:
        """Before any work, so that a setting is never ignored in silence."""
        from geoproc import filters
        from geoproc.wavelets.shrinkage import orthogonal

        for name in sorted(self.options().keys() - {"method", "constraint", "passes"}):
            takers = [method for method in filters.METHODS if name in filters.parameters_of(method)]
            if self.method not in takers:
                raise InputError(
                    f"filter.{name} does not apply to {self.method}; unset it, or set "
                    f"filter.method to {' or '.join(takers)}"
                )
        try:
            orthogonal(self.wavelet or "haar")
        except ValueError as error:
            raise InputError(f"filter.{error}") from None


class Run(Section):
    workers: int | None = setting(
        None,
        "Tasks that compute at once on this machine",
        unset="one for each core and 1.5 GB",
        ge=1,
        le=256,
    )
    dask: str = setting(
        "off",
        "Compute on Dask: off, local, or a scheduler's address such as tcp://host:8786",
        pattern=r"^(off|local|\S+:\d+)$",
    )


class Cache(Section):
    folder: Path | None = setting(
        None,
        "Where the tasks' results are kept",
        unset="$GEOPROC_CACHE, else geoproc in the user's cache folder",
    )
    size: float = setting(
        20.0, "The least recently used results go when a run ends above this", "GB", ge=0
    )


class FlowSettings(Section):
    filter: Filter = Filter()
    run: Run = Run()
    cache: Cache = Cache()


def flattened(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    pairs = [
        flattened(v, f"{prefix}{k}.") if isinstance(v, dict) else {prefix + k: v}
        for k, v in tree.items()
    ]
    return {key: value for pair in pairs for key, value in pair.items()}
