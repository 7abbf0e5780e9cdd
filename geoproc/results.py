"""Typed results, which are stored as JSON, and how an estimate is put in words."""

import math

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


def stated(value: float, sigma: float, decimals: int = 12) -> str:
    """Both to the place of the sigma's first figure, or its second if the first is 1."""
    sigma = sigma if sigma > 0 else abs(value) / 100 or 1.0
    places = min(-math.floor(math.log10(sigma / 1.95)), decimals)
    pair = value, max(sigma, 10.0**-decimals)
    both = (f"{round(each, places) + 0.0:,.{max(places, 0)}f}" for each in pair)
    return " ± ".join(both).replace("-", "−")
