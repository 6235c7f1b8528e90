"""A parameter whose distribution depends on the value of a choice."""

import numpy as np
import pytest

import pimcqr
from pimcqr.uncertainty.joint import JointDistribution

PAD = {"distribution": "choice", "values": [0.5, 2], "weights": [3, 1]}
LOCK = {"distribution": "lognormal", "mean": 1.75, "sd": 0.5}
ENTRY = {"when": {"lock_left": 2}, "distribution": "lognormal", "mean": 1, "sd": 0.01}


def load_card(entry, **lock_keys):
    lock = LOCK | {"conditional": [ENTRY | {"when": {"lock_left": 0.5}, "mean": 2}, entry]} | lock_keys
    return pimcqr.load_study("card", {"parameters.lock_left": PAD, "parameters.lock_right": lock})


def test_samples_follow_the_matching_entry_and_the_study_round_trips():
    study = load_card(ENTRY)
    joint = JointDistribution(study)
    inputs = joint.inputs(np.random.default_rng(0).normal(size=(4000, joint.dimensions)))
    values = dict(zip(joint.names, inputs.T, strict=True))
    is_high = values["lock_left"] == 2
    assert is_high.mean() == pytest.approx(0.25, abs=0.02)
    assert values["lock_right"] == pytest.approx(np.where(is_high, 1, 2), abs=0.05)
    assert pimcqr.load_study(study.to_dict()) == study


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"when": {"k_board": 30}}, "when.k_board: is not a `choice`"),
        ({"when": {"lock_left": 3}}, "is 3, which is not among the `values` of lock_left"),
        ({"distribution": "normal", "sd": 1}, "can be drawn down to 0"),
        ({"truncate_low": 5}, "leave nothing of the distribution"),
        ({"distribution": "choice", "values": [1, 2], "mean": None, "sd": None}, "must not be a choice"),
    ],
)
def test_invalid_entry_is_refused(changes, message):
    with pytest.raises(pimcqr.InputError, match=message):
        load_card(ENTRY | changes)


def test_edited_nominal_value_gives_a_warning():
    with pytest.warns(pimcqr.InputWarning, match="lock_right: has a nominal value of 3"):
        load_card(ENTRY, mean=3)
