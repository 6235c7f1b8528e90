import os

import pytest

from pimcqr.errors import InputError
from pimcqr.files import write_outputs


@pytest.fixture(autouse=True)
def state_directory(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


def test_command_replaces_its_unmodified_output_even_after_a_move(tmp_path):
    write_outputs({tmp_path / "old" / "table.csv": "first"}, command="steady")
    path = (tmp_path / "old").rename(tmp_path / "new") / "table.csv"
    write_outputs({path: "second"}, command="steady")
    assert [file.read_text() for file in path.parent.iterdir()] == ["second"]


@pytest.mark.parametrize("reason", ["edited", "other command", "no command", "input", "linked input"])
def test_protected_file_is_replaced_only_with_force(tmp_path, reason):
    path, link = tmp_path / "table.csv", tmp_path / "link.csv"
    write_outputs({path: "first"}, command="steady")
    os.link(path, link)
    if reason == "edited":
        path.write_text("edited")
    original = path.read_text()
    options = {
        "command": {"other command": "place", "no command": None}.get(reason, "steady"),
        "inputs": {"input": [path], "linked input": [link]}.get(reason, []),
    }
    with pytest.raises(InputError, match=r"table\.csv: .* nothing is overwritten.*`force`"):
        write_outputs({tmp_path / "plot.png": b"plot", path: "second"}, **options)
    assert path.read_text() == original and not (tmp_path / "plot.png").exists()
    write_outputs({path: "second"}, force=True, **options)
    assert path.read_text() == "second"


def test_run_file_name_is_reserved_before_the_file_exists(tmp_path):
    (tmp_path / "run.json").write_text("{}")
    with pytest.raises(InputError, match="run's own files"):
        write_outputs({tmp_path / "results.json": "fields"}, command="reconstruct")
    write_outputs({tmp_path / "fields.npz": "fields"}, command="reconstruct")


def test_empty_file_is_not_protected(tmp_path):
    (path := tmp_path / "state.npz").touch()
    write_outputs({path: "state"}, command="solve")
    assert path.read_text() == "state"


def test_force_does_not_replace_a_directory(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        write_outputs({tmp_path: "state"}, command="solve", force=True)


def test_failed_write_replaces_no_file(tmp_path):
    def write_partially(path):
        path.write_text("partial")
        raise ZeroDivisionError

    write_outputs({tmp_path / "table.csv": "first"}, command="steady")
    with pytest.raises(ZeroDivisionError):
        write_outputs({tmp_path / "table.csv": "second", tmp_path / "plot.png": write_partially}, command="steady")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_unwritable_state_directory_leaves_output_protected(tmp_path, monkeypatch):
    (tmp_path / "state").write_text("not a directory")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    write_outputs({tmp_path / "table.csv": "first"}, command="steady")
    with pytest.raises(InputError, match="nothing is overwritten"):
        write_outputs({tmp_path / "table.csv": "second"}, command="steady")
