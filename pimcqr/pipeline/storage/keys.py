"""What each stage's output depends on. A stage is redone exactly when its key changes, or what it rests on goes.

A key takes whole sections of the study, apart from the settings named here as belonging elsewhere. So a new setting
counts without being listed, and stored runs stay current while it is at its default.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from pimcqr.errors import InputError
from pimcqr.physics.building import junctions_with_nodes
from pimcqr.physics.materials import regions_meet
from pimcqr.study import Study
from pimcqr.study.distributions import Distribution

SPLITS = ("train", "validation", "test")

# The stage without whose stored files each of these is meaningless.
RESTS_ON = {"network": "linear", "tune": "linear", "evaluation": "network", "counts": "network", "assessment": "counts"}

_POWER = set(Distribution.model_fields)
_READING = ("screen", "image_origin")
_SECTIONS = ("name", "seed", "unit", "board", "components", "sensors", "system", "data", "model", "monte_carlo", "tune")


def stage_keys(study: Study, *, snaps_sensors: bool = False, as_format_1: bool = False) -> dict[str, str]:
    """Keys by the stage's folder.

    Before format 3 each sensor read its nearest node. Format 1 also left `screening` out of the key of a model that was
    trained on a log.
    """
    data, model, monte_carlo = study.data, study.model, study.monte_carlo
    sensor_names, names = [s.name for s in study.sensors], [c.name for c in study.components]
    board = study.board.model_dump(exclude_defaults=True)
    if len(study.board.regions) > 1 and regions_meet(study.board):  # where formats 1 and 2 left a seam
        board["seams"] = False
    for layer, written in zip(study.board.layers, board.get("layers", ()), strict=True):
        if layer.bitmap:
            written["copper"] = layer.bitmap.digest
    if study.board.layers:  # whose cells are chosen by the powers
        board["powers"] = screening(study)[0]
        # Formats up to 3 soldered all metal in a shape into one node. Pads are assigned by the components' names.
        board["feet"] = names if board.get("pads") else "separate islands"
    parts = [
        part.model_dump(exclude={"name", "limit", "cold_limit", "channel", *_POWER}, exclude_none=True)
        for part in study.components
    ]
    others = [
        *_rest(study, *_SECTIONS, "correlated_with"),
        *_rest(data, *SPLITS, "fields", "unit", "readings", "reference", *_READING),
    ]
    # These go by names, in order, and in the study's unit.
    if study.variables or study.modes or study.correlations or study.timeline:
        others.append(("names", (names, list(study.variables), list(study.modes), study.unit)))
    if study.bodies or study.links or any(sensor.reads for sensor in study.sensors):  # which go by names too
        others.append(("nodes", (names, list(study.bodies), junctions_with_nodes(study))))
    places = [(sensor.x, sensor.y, *_rest(sensor, "name", "x", "y", "noise", "channel")) for sensor in study.sensors]
    layout = digest(board, parts, places, *others)
    if study.sensors and not snaps_sensors:
        layout = digest(layout, "sensors between nodes")
    powers, noise = screening(study)
    simulated = digest(layout, powers, noise, study.seed)

    def measured(key: str, paths: str | tuple[str, ...] | None) -> str | None:
        reading: list[Any] = [(sensor.name, sensor.channel) for sensor in study.sensors if sensor.channel]
        reading += [(name, channel) for name, channel in study._input_channels.items() if channel]
        reading += data.model_dump(include=set(_READING), exclude_defaults=True).items()
        return digest(layout, _contents(key, paths), sensor_names, data.unit, study.unit, *reading) if paths else None

    keys = {f"data/{s}": digest(simulated, s, getattr(data, s), s == "test" or data.fields == "all") for s in SPLITS}
    training = measured("data.readings", data.readings) or digest(simulated, data.train, data.validation)
    if data.readings and not as_format_1:
        training = digest(training, powers, noise)
    if model.kind == "paper" and any(sensor.reads for sensor in study.sensors):  # which it leaves out
        training = digest(training, "the board alone")
    keys["linear"] = digest(
        training, study.seed, model.prior, None if model.prior == "learned" and not others else powers
    )
    network = dict(_rest(model, "prior", "draws", "quantiles", *(["recipe"] if model.kind != "paper" else [])))
    if model.kind == "paper":  # whose other weights are scaled, as the first release's were not
        network["given"] = sorted(model.alpha.model_fields_set)
    keys["network"] = digest(keys["linear"], "linear" if model.kind == "linear" else network)
    levels = f"{model.quantiles} quantiles" if model.quantiles and not model.draws else model.draws
    predictor = digest(keys["network"], None if model.kind == "linear" else levels)
    if not study.trains:
        predictor = "the solver"
    test = measured("data.reference", data.reference) or (None if data.readings else keys["data/test"])
    if data.reference and not data.readings and not snaps_sensors:  # as for `monte_carlo.readings`, below
        test = digest(test, "discretization error")
    keys["evaluation"] = digest(predictor, test)
    samples: Any = measured("monte_carlo.readings", monte_carlo.readings) or simulated
    # The first release took a log's rows as independent, and ignored the other.
    if monte_carlo.readings or data.readings:
        samples = samples, "as measured" if monte_carlo.readings else "as built"
    if monte_carlo.readings and not snaps_sensors:  # format 3 took the grid's error in measurements for a fault
        samples = samples, "discretization error"
    limits: list[Any] = [(part.name, part.limit, *filter(None, [part.cold_limit])) for part in study.components]
    cold_indices = [index for index, part in enumerate(study.components) if part.cold_limit is not None]
    if cold_indices:  # format 3 applied a cold limit to the hottest point
        limits.append("coldest points")
    counting = _rest(monte_carlo, "samples", "relative_error", "actors", "readings", "band", "precision")
    # It seeks this system's failures, and format 2 did so with no second search, which could miss some.
    aim = [study.system, names, "checked"] if monte_carlo.sampling == "importance" else []
    keys["counts"] = digest(predictor, samples, limits, monte_carlo.band, monte_carlo.precision, *counting, *aim)
    keys["proposal"] = keys["counts"]
    target = (monte_carlo.relative_error, study.system) if monte_carlo.relative_error else None
    keys["assessment"] = digest(keys["counts"], None if monte_carlo.readings else (monte_carlo.samples, target))
    keys["tune"] = digest(keys["network"], study.tune.model_dump(exclude={"trials", "coverage", "per_component"}))
    keys["reduced"] = digest(board, parts, powers, study.seed, *others)
    if study.timeline and cold_indices:  # a reduced cycle keeps only the nodes and times of its extremes
        keys["reduced"] = digest(keys["reduced"], cold_indices)
    if study.board.layers:
        keys["geometry"] = digest(board, parts, *others)
    keys["grid"] = digest(keys["reduced"], None if all(c.distribution for c in study.components) else training)
    if study.timeline:
        keys["grid"] = digest(keys["grid"], study.has_cold_limits)
    elif study.sensors and not snaps_sensors:
        keys["grid"] = digest(keys["grid"], layout)
    drawn = [keys["proposal"]] if aim else []
    keys["audit"] = digest(keys["grid"], layout, limits, study.system, monte_carlo.samples, bool(data.readings), *drawn)
    if study.modes:  # which format 2 did not count among the drivers
        keys["audit"] = digest(keys["audit"], "modes")
    titles = study.name, *filter(None, [study.correlated_with])
    keys["results"] = digest(keys["evaluation"], keys["assessment"], study.system, *titles, names, sensor_names)
    return keys


def screening(study: Study) -> tuple[str, list[float]]:
    """The declared powers and noise, by which the screen judges a log's rows."""
    powers = digest([component.model_dump(include=_POWER, exclude_none=True) for component in study.components])
    return powers, [sensor.noise for sensor in study.sensors]


def _rest(section: BaseModel, *apart: str) -> list[tuple[str, Any]]:
    """Every other setting that is not at its default."""
    return sorted(section.model_dump(exclude=set(apart), exclude_defaults=True).items())


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def _contents(key: str, paths: str | tuple[str, ...]) -> list[str]:
    """Files count by what they hold, so one that is edited is noticed and one that is moved is not."""
    hashes = []
    for path in map(Path, [paths] if isinstance(paths, str) else paths):
        try:
            files = (
                sorted(file for file in path.iterdir() if file.suffix.lower() == ".mat") if path.is_dir() else [path]
            )
            for file in files:
                with file.open("rb") as stream:
                    hashes.append(hashlib.file_digest(stream, "sha256").hexdigest())
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path in `{key}`.") from None
    return hashes
