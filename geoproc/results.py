"""The base of typed results. They are stored as JSON, in the cache and in run.json."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)
