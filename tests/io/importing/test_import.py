import re

import numpy as np
import pytest
import yaml
from scipy.io import savemat
from studies import CONFIG, command

from pimcqr import load_study
from pimcqr.io.readings import load_readings


@pytest.fixture
def convert(tmp_path):
    def convert(*options, text=None, to="study", **changes):
        (tmp_path / "config.yml").write_text(text or yaml.safe_dump(CONFIG | changes))
        return command("import", tmp_path / "config.yml", tmp_path / to, *options) or load_study(tmp_path / to)

    return convert


def test_every_key_is_carried_over(convert):
    study = convert()
    first, second, third, fourth = study.components
    assert [(sink.temperature, sink.amplitude) for sink in study.board.sinks] == [(290, 0), (300, 5)]
    assert (first.x, first.y, first.width, first.height, first.values) == (0.05, 0.05, 0.04, 0.02, (0, 50, 100))
    assert (second.shape, second.profile, second.distribution, second.mean, second.sd) == (
        "circle",
        "gaussian",
        "gumbel",
        90,
        10,
    )
    assert (third.angle, third.values, fourth.distribution, fourth.mean) == (30, (10, 2000), "constant", 7)
    assert (len({s.y for s in study.sensors}), len({s.x for s in study.sensors})) == (3, 5)


def test_quoted_numbers_give_the_same_study(convert):
    assert convert(text=re.sub(r"(\d[\d.]*)", r"'\1'", yaml.safe_dump(CONFIG)), to="quoted") == convert()


@pytest.mark.parametrize(("rule", "count"), [(["random", 9], 9), (["center", 3], 12), (["center", 1, 1, 0], 8)])
def test_each_sampling_rule_gives_its_number_of_sensors(convert, rule, count):
    assert len(convert(monitoring_sampling=[rule]).sensors) == count


def test_sensors_from_a_mat_file_read_that_file(convert, tmp_path):
    marks = np.zeros((40, 40))
    marks[[3, 20, 39], [30, 0, 7]] = 1
    savemat(tmp_path / "sample.mat", {"u_pos": marks, "u_obs": marks * (300 + np.arange(40) / 10)})
    readings = load_readings(tmp_path / "sample.mat", convert("--sensors", tmp_path / "sample.mat"))
    assert readings.values[0] == pytest.approx([303, 300, 300.7]) and not readings.warnings


@pytest.mark.parametrize("junk", [None, "x", [], [[]], [["x"]], {"a": 1}, -1, 0, 1e30, [[1, 2]] * 4, [None] * 4, True])
def test_junk_in_any_key_gives_a_study_or_a_message(convert, junk, capsys, tmp_path):
    for key in CONFIG:
        if convert(to=key, **{key: junk}) == 2:
            assert "config.yml" in capsys.readouterr().err and not (tmp_path / key).exists()
