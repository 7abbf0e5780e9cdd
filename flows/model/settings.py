"""The model flow's settings."""

from ..ftg.settings import Maps, Model, Tiles
from ..runtime.settings import FlowSettings


class ModelSettings(FlowSettings):
    model: Model = Model()
    tiles: Tiles = Tiles()
    maps: Maps = Maps()
