"""Every key of the study's schema changes a result. The keys come from the schema, so a new one needs a case here."""

import copy
import re
import typing
from contextlib import suppress
from functools import cache, reduce

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel, ValidationError
from studies import simulator_of

import pimcqr
from pimcqr.io.importing.powers import read_powers
from pimcqr.io.readings.telemetry import load_with_inputs
from pimcqr.io.study_file.writing import parts_table
from pimcqr.physics import ThermalBoard
from pimcqr.pipeline.storage.keys import stage_keys
from pimcqr.study import Study, system_of
from pimcqr.study.schema import Component
from pimcqr.uncertainty.joint import JointDistribution

pytestmark = pytest.mark.filterwarnings("ignore::pimcqr.InputWarning")

BOX = {"shape": "rectangle", "width": 0.02, "height": 0.012, "angle": 10.0}
NORMAL = {"distribution": "normal", "mean": 1.0, "sd": 0.2, "truncate_low": 0.8, "truncate_high": 1.3}
UNIFORM = {"distribution": "uniform", "low": 0.5, "high": 1.0}
CHOICE = {"distribution": "choice", "values": [0.2, 0.6], "weights": [1.0, 2.0]}
CONDITIONAL = NORMAL | {"conditional": [NORMAL | {"when": {"strap": 0.2}, "mean": 1.2}]}
SHEET = {
    "name": "sheet",
    "seed": 1,
    "unit": "C",
    "correlated_with": "test.csv",
    "conditions": {"air": {"distribution": "uniform", "low": 20.0, "high": 30.0, "channel": "AIR"}},
    "parameters": {
        "pad": NORMAL,
        "strap": CHOICE,
        "lock": CONDITIONAL,
        "film": UNIFORM | {"conditional": [UNIFORM | {"when": {"strap": 0.2}}]},
        "tie": CHOICE | {"conditional": [CHOICE | {"when": {"strap": 0.2}}]},
    },
    "board": {
        "size": [0.1, 0.06],
        "grid": [11, 7],
        "thickness": 0.002,
        "conductivity": 20.0,
        "heat_capacity": 2e6,
        "outline": [[0.0, 0.0], [0.1, 0.0], [0.1, 0.06], [0.0, 0.06]],
        "cutouts": [[[0.085, 0.02], [0.095, 0.02], [0.095, 0.04]]],
        "regions": [BOX | {"name": "slug", "x": 0.05, "y": 0.02, "conductivity": 90.0, "heat_capacity": 3e6}],
        "mounts": [BOX | {"name": "screw", "x": 0.07, "y": 0.02, "temperature": 15.0, "conductance": "strap"}],
        "sinks": [
            {
                "name": "lock",
                "from": [0, 0.01],
                "to": [0, 0.05],
                "temperature": 10.0,
                "amplitude": 2.0,
                "conductance": "lock",
            }
        ],
        "faces": {"h": "film", "ambient": "air"},
    },
    "components": [
        BOX
        | NORMAL
        | {"name": "U1", "x": 0.03, "y": 0.03, "profile": "uniform", "junction_resistance": 4.0, "heat_capacity": 0.5}
        | {"limit": 60.0, "cold_limit": 20.0, "channel": "P1"},
        BOX | UNIFORM | {"name": "U2", "x": 0.06, "y": 0.04, "limit": 60.0},
        BOX | CHOICE | {"name": "U3", "x": 0.03, "y": 0.01, "limit": 60.0},
    ],
    "bodies": {"lid": {"heat_capacity": 2.0}},
    "links": [{"between": ["U1", "lid"], "conductance": "pad"}, {"between": ["lid", 5.0], "conductance": "tie"}],
    "sensors": [
        {"name": "T1", "x": 0.04, "y": 0.03, "noise": 0.1, "bias_sd": 0.5, "channel": "CH1"},
        {"name": "T2", "reads": "lid"},
    ],
    "modes": {"idle": {"share": 0.5, "powers": {"U1": 0.5}}, "busy": {"share": 0.5}},
    "correlations": [{"between": ["U1", "U2"], "coefficient": 0.5}],
    "system": {"top": {"series": ["U1", "U2", "U3"]}},
}
TIMELINE = [{"time": 0, "mode": "idle"}, {"time": 30.0, "mode": "busy"}, {"time": 60}]
METAL = {"thickness": 35e-6, "conductivity": 385.0, "copper": 0.5}
LAMINATE = {"thickness": 0.0008, "conductivity": 0.8, "through_conductivity": 0.3, "heat_capacity": 2e6}
LAYERED = {
    "unit": "C",
    "board": {
        "size": [0.04, 0.03],
        "grid": [5, 4],
        "heat_capacity": 3e6,
        "layers": [
            METAL | {"name": "top"},
            LAMINATE | {"name": "upper"},
            METAL | {"name": "inner"},
            LAMINATE | {"name": "lower"},
            METAL | {"name": "bottom"},
        ],
        "vias": [{"x": 0.019, "y": 0.019, "drill": 0.001, "plating": 2e-5, "from": "top", "to": "bottom", "fill": 9.0}],
        "mounts": [BOX | {"x": 0.02, "y": 0.01, "temperature": 15.0, "conductance": 0.5, "side": "bottom"}],
        "radiation": {"emissivity": 0.8, "temperature": 10.0},
    },
    "components": [BOX | UNIFORM | {"name": "U1", "x": 0.02, "y": 0.02, "side": "top"}],
    "links": [{"between": ["U1", 5.0], "radiating_area": 0.001}],
    "sensors": [{"name": "T1", "x": 0.02, "y": 0.02, "side": "top"}],
}
DOCUMENTS = (SHEET, LAYERED, SHEET | {"timeline": TIMELINE})

# Replacement values for the keys that `perturb_value` cannot change validly. Any other number is scaled.
REPLACEMENTS = {
    "ConditionalDistribution.distribution": "gumbel",
    "ConditionalDistribution.when": {"strap": 0.6},
    "Study.unit": "F",
    "Study.system": {"top": {"parallel": ["U1", "U2", "U3"]}},
    "Study.timeline": [{"time": 0, "mode": "idle"}, {"time": 10, "mode": "busy"}, {"time": 60}],
    "Board.outline": [[0, 0], [0.1, 0], [0.1, 0.045], [0.08, 0.06], [0, 0.06]],
    "Component.distribution": "gumbel",
    "Component.profile": "gaussian",
    "Component.side": "bottom",
    "Correlation.between": ["U1", "U3"],
    "Faces.ambient": 0,
    "Faces.h": 5,
    "Link.between": ["U2", "lid"],
    "Link.conductance": 2,
    "Mount.conductance": 2,
    "Mount.side": "top",
    "Sensor.reads": "U1",
    "Sensor.side": "bottom",
    "Sink.conductance": 2,
    "Via.start": "inner",
    "Via.end": "inner",
    "Via.x": 0.005,
    "Via.y": 0.005,
}
# Each of these must agree with other keys, so changing one alone is refused.
REFUSED_KEYS = {
    "ConditionalDistribution.values",
    "Board.size",
    "Component.name",
    "Layer.name",
    "Mode.share",
    "Variable.distribution",
}
# These only label something in a printed result or a figure.
LABEL_KEYS = {"Study.name", "Study.correlated_with", "Region.name", "Mount.name", "Sink.name", "Sensor.name"}
# These select how a run computes, so they are tested by the stages that they invalidate.
SETTINGS = {"Study.data": "data", "Study.model": "model", "Study.monte_carlo": "monte_carlo", "Study.tune": "tune"}
SEPARATELY_TESTED_KEYS = {
    "Board.pads",
    "Sensor.bias_sd",
    "Sensor.channel",
    "Component.channel",
    "Variable.channel",
}


def find_section_type(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(find_section_type, typing.get_args(annotation))), None)


def list_keys(model=Study):
    for name, field in model.model_fields.items():
        key, section_type = f"{model.__name__}.{name}", find_section_type(field.annotation)
        if key not in {*SETTINGS, *SEPARATELY_TESTED_KEYS, *LABEL_KEYS}:
            yield from list_keys(section_type) if section_type else [key]


def find_occurrences(key, document, model=Study):
    """Yield `(mapping, name)` for each occurrence of `key` in `document`."""
    for name, field in model.model_fields.items():
        value, section_type = document.get(field.alias or name), find_section_type(field.annotation)
        if value is not None and key == f"{model.__name__}.{name}":
            yield document, field.alias or name
        elif value is not None and section_type:
            is_named = typing.get_origin(field.annotation) is dict
            for section in value.values() if is_named else value if isinstance(value, list) else [value]:
                yield from find_occurrences(key, section, section_type)


def perturb_value(value):
    if isinstance(value, dict):
        return {name: perturb_value(item) for name, item in value.items()}
    if isinstance(value, list):
        return [*value[:-1], perturb_value(value[-1])]
    if isinstance(value, str):
        return "circle" if value == "rectangle" else f"{value}_changed"
    return value + 1 if isinstance(value, int) else 0.9 * value


def change_key(key):
    """Return the index of the first of `DOCUMENTS` that has `key`, and a copy with its first occurrence changed."""
    for index, document in enumerate(map(copy.deepcopy, DOCUMENTS)):
        for section, name in find_occurrences(key, document):
            section[name] = REPLACEMENTS.get(key, perturb_value(section[name]))
            return index, document
    pytest.fail(f"{key} is in none of DOCUMENTS. Add it to one, so that its effect is tested.")


def compute_steady_results(document):
    study = pimcqr.load_study(document)
    solution = pimcqr.solve(study)
    return [*solution.peaks, *solution.margins, *solution.bodies]


def compute_limit_margins(document):
    """Return the margins far below and far above the operating range, where each limit decides in turn."""
    return [pimcqr.solve(document, at={"U1": power}).margins[0] for power in (0, 20)]


def compute_sampled_inputs(document):
    """Return the sampled inputs from which every risk is computed, and the failure count that fails each block."""
    study = pimcqr.load_study(document)
    joint = JointDistribution(study)
    draws = joint(np.random.default_rng(0).normal(size=(200, joint.dimensions)))
    fatal_counts = [block.fatal for block in system_of(study).blocks.values()] if study.limited else []
    return [*draws.powers.ravel(), *draws.values.ravel(), *fatal_counts]


def compute_sensor_readings(document):
    board = ThermalBoard(pimcqr.load_study(document))
    return board.sensor_probes @ board.nominal.field


def compute_noisy_readings(document):
    simulator = simulator_of(pimcqr.load_study(document))
    return simulator.readings(*simulator.block(0))[:20]


def compute_transient_results(document):
    timeline = document.get("timeline", [{"time": 0, "U1": 1}, {"time": 20}])
    return list(pimcqr.simulate(document, timeline=timeline, start=0).hottest)


@cache
def compute_baseline(compute_results, document_index):
    return compute_results(DOCUMENTS[document_index])


@pytest.mark.parametrize("key", list(dict.fromkeys(list_keys())))
def test_changing_a_key_changes_a_result_or_is_refused(key):
    index, document = change_key(key)
    if key in REFUSED_KEYS:
        with pytest.raises(pimcqr.InputError):
            pimcqr.load_study(document)
        return
    computations = [compute_sampled_inputs, compute_steady_results, compute_sensor_readings]
    if key.endswith("limit"):
        computations = [compute_limit_margins]
    elif key in ("Study.seed", "Sensor.noise"):
        computations = [compute_noisy_readings]
    elif key.endswith(("heat_capacity", "timeline")):
        computations = [compute_transient_results]
    assert any(
        not np.allclose(compute(document), compute_baseline(compute, index), rtol=0, atol=1e-5, equal_nan=True)
        for compute in computations
    )


SINK = {"from": [0, 0], "to": [0, 0.06], "temperature": 20}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"board.sinks": [SINK | {"temperature": 80}, SINK]}, "sinks.0: has no effect"),
        ({"board.sinks": [SINK, SINK | {"conductance": 1}]}, "sinks.1: has no effect"),
        ({"conditions.air": UNIFORM | {"low": -20, "truncate_low": 0}}, "does not use truncate_low"),
        ({"conditions.air": UNIFORM | {"low": -20, "truncate_high": 0}}, "does not use truncate_high"),
        ({"conditions.air": {"distribution": "normal", "mean": 5, "sd": 9, "low": 0}}, "Rename it to truncate_low"),
        ({"components.U2.low": -1, "components.U2.truncate_low": 0}, "does not use truncate_low"),
    ],
)
def test_key_that_other_keys_would_override_is_refused(overrides, message):
    with pytest.raises(pimcqr.InputError, match=message):
        pimcqr.load_study(SHEET, overrides)


@pytest.mark.parametrize("heading", ["U12 (W)", "U12", "Dcahche"])
def test_trace_column_of_a_missing_component_is_refused(heading, tmp_path):
    (path := tmp_path / "trace.csv").write_text(f"U1,{heading},Total (W),U2 (C)\n1,2,3,40\n2,2,4,41\n")
    with pytest.raises(pimcqr.InputError, match=rf"heat would be lost: {re.escape(heading)}\. "):
        read_powers(path, ["U1", "Dcache"])


def list_settings(model, path):
    for name, field in model.model_fields.items():
        key, section_type = f"{path}.{field.alias or name}", find_section_type(field.annotation)
        yield from list_settings(section_type, key) if section_type else [(key, field)]


ALL_SETTINGS = dict(
    setting
    for section in SETTINGS.values()
    for setting in list_settings(find_section_type(Study.model_fields[section].annotation), section)
)
# The first three leave every result the same by design. `tune` reads the others each time it is called.
UNHASHED_SETTINGS = {
    "monte_carlo.actors",
    "model.workers",
    "model.device",
    "tune.trials",
    "tune.coverage",
    "tune.per_component",
}


@pytest.mark.parametrize("key", [key for key in ALL_SETTINGS if key not in UNHASHED_SETTINGS])
def test_changing_a_setting_invalidates_a_stage(key, tmp_path):
    for name in ("first.csv", "second.csv"):
        (tmp_path / name).write_text(name)
    document = SHEET | {"model": {"kind": "paper"}}
    if key in ("data.unit", "data.screen", "data.image_origin"):
        document |= {"data": {"readings": str(tmp_path / "first.csv")}}
    words = ["linear", "declared", "all", "F", "top", "soap", "importance", "float32", str(tmp_path / "second.csv")]
    study = pimcqr.load_study(document)
    baseline, (section_name, *path) = stage_keys(study), key.split(".")
    for value in (True, False, 0.25, 4, 32, [1, 2], *words):
        changes = reduce(lambda inner, name: {name: inner}, reversed(path), value)
        with suppress(ValidationError, pimcqr.InputError):
            section = type(getattr(study, section_name)).model_validate(document.get(section_name, {}) | changes)
            if stage_keys(study.model_copy(update={section_name: section})) != baseline:
                return
    pytest.fail(f"No valid value of {key} changes a stage's key.")


def test_channels_select_the_columns_of_a_log(tmp_path):
    (path := tmp_path / "log.csv").write_text("CH1 (C),T2 (C),P1 (W),AIR (C)\n30,31,1.25,22\n")
    readings, logged = load_with_inputs(path, pimcqr.load_study(SHEET))
    assert readings.values[0] == pytest.approx([303.15, 304.15]) and logged[0, [0, 3]] == pytest.approx([1.25, 22])


def test_sensor_bias_widens_a_correlated_parameter():
    document = {
        "unit": "C",
        "parameters": {"h": {"distribution": "lognormal", "mean": 10, "sd": 3}},
        "board": {
            "size": [0.1, 0.1],
            "grid": [5, 5],
            "thickness": 0.002,
            "conductivity": 1e4,
            "faces": {"h": "h", "ambient": 20},
        },
        "components": [BOX | {"name": "U1", "x": 0.05, "y": 0.05, "distribution": "constant", "mean": 2}],
    }
    log, sensor = pd.DataFrame({"T1 (C)": [40.0]}), {"name": "T1", "x": 0.05, "y": 0.05, "noise": 0.1}
    narrow_sd, wide_sd = (
        pimcqr.correlate(document | {"sensors": [sensor | {"bias_sd": bias}]}, log).study.parameters["h"].sd
        for bias in (0.1, 2)
    )
    assert wide_sd > 2 * narrow_sd


@pytest.mark.parametrize("document", DOCUMENTS)
def test_every_key_is_read_from_its_table(document, tmp_path):
    study = pimcqr.load_study(document)
    assert pimcqr.load_study(pimcqr.save_study(study, tmp_path)) == study


@pytest.mark.parametrize("column", [name for name in Component.model_fields if name != "name"])
def test_table_of_powers_reads_or_reports_every_column(column, tmp_path):
    row = next(row for document in DOCUMENTS for row in document["components"] if column in row)
    (path := tmp_path / "powers.csv").write_text(parts_table(list(row), [row], {}))
    powers = read_powers(path, [row["name"]])
    if column in ("x", "y", "angle"):  # the layout gives these
        assert any(column in note and "not used" in note for note in powers.notes)
    else:
        assert powers.rows[row["name"]][column] == row[column]
