"""What worker processes import, once, before they are forked."""

import importlib

from . import environment

environment.without_prefect()
environment.collect_less_often()
with environment.importing():
    for name in "geoproc.flows.ftg.pipeline", "geoproc.ftg.api":
        importlib.import_module(name)
