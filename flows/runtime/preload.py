"""What worker processes import, once, before they are forked."""

import importlib

from . import environment

environment.without_prefect()
importlib.import_module("geoproc.flows.ftg.pipeline")
