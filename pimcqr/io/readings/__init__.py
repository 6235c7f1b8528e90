"""Measurements: from users' files to arrays in kelvin."""

from pimcqr.io.readings.loading import Readings, load_readings, readings_from_array
from pimcqr.io.readings.reference import Reference, load_reference

__all__ = ["Readings", "Reference", "load_readings", "load_reference", "readings_from_array"]
