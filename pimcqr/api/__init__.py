"""The public functions. Each imports what it needs, so that none pays for another's torch or Ray."""

from pimcqr.api.describing import check, import_layout, init, place_sensors, save_study, solve
from pimcqr.api.running import network_from_table, read_network, run, tune
from pimcqr.api.testing import correlate, steady

__all__ = [
    "check",
    "correlate",
    "import_layout",
    "init",
    "network_from_table",
    "place_sensors",
    "read_network",
    "run",
    "save_study",
    "solve",
    "steady",
    "tune",
]
