"""`import`, `check` and `run` on boards whose results depend on the pads. References are 3-D finite volumes."""

import json
import warnings

import pycubed
import pytest
from board_sweep.boards import fill_in_study

import pimcqr
from pimcqr.io.importing.layered.record import read_record
from pimcqr.io.pcb.kicad.reading import read_kicad

COARSE = {"board.grid": [40, 40]}


@pytest.fixture
def import_sample(samples, tmp_path):
    def import_sample(name):
        directory = samples / "pads"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*gives no `distribution`")
            path = pimcqr.import_layout(directory / f"{name}.kicad_pcb", tmp_path, powers=directory / "pad_powers.csv")
        return fill_in_study(path, 30, 30)

    return import_sample


@pytest.mark.parametrize(("name", "expected_celsius"), [("r1206", 97.2), ("oval", 87.0)])
def test_peak_matches_reference_with_default_settings(import_sample, name, expected_celsius):
    rise = pimcqr.solve(import_sample(name)).peaks[0] - 333.15
    assert rise == pytest.approx(expected_celsius - 60, rel=0.03)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_grid_error")
def test_resistor_over_pour_fails_in_check_and_run(import_sample, tmp_path_factory):
    path = import_sample("r1206")
    assert any("Over the limit" in text and "R1" in text for text in pimcqr.check(path, overrides=COARSE).warnings)
    overrides = COARSE | {"monte_carlo.samples": 2000}
    run = pimcqr.run(path, tmp_path_factory.mktemp("run"), overrides=overrides, until="assess", progress=False)
    assert run.results["quoted"]["risk"] > 0.99


def test_import_without_pads_is_reported_and_repaired_by_importing_again(import_sample, tmp_path):
    """The files are edited to what an import wrote before pads.csv existed."""
    path = import_sample("r1206")
    expected_pads = pimcqr.load_study(path).board.pads

    def remove_pads_key(text):
        return "".join(line for line in text.splitlines(keepends=True) if not line.startswith("  pads:"))

    record = read_record(tmp_path)
    record.texts["study.yaml"] = remove_pads_key(record.texts["study.yaml"])
    del record.texts["pads.csv"]
    old_record = {key: value for key, value in json.loads(record.text()).items() if key != "image_checksums"}
    (tmp_path / "imported.json").write_text(json.dumps(old_record))
    path.write_text(remove_pads_key(path.read_text("utf-8")), "utf-8")
    (tmp_path / "pads.csv").unlink()

    with pytest.warns(pimcqr.InputWarning, match="needs importing again"):
        pimcqr.load_study(path)
    (derived := tmp_path / "tested" / "study.yaml").parent.mkdir()
    text = path.read_text("utf-8").replace("copper: copper", "copper: ../copper")
    derived.write_text(text.replace("components: components", "components: ../components"), "utf-8")
    with pytest.warns(pimcqr.InputWarning, match="needs importing again"):
        pimcqr.load_study(derived)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pimcqr.InputWarning)
        assert pimcqr.load_study(import_sample("r1206")).board.pads == expected_pads


def test_unpowered_component_changes_no_temperature():
    keys = pimcqr.load_study("layered", {"board.grid": [24, 16]}).to_dict()
    large_probe = {"name": "J1", "shape": "rectangle", "x": 0.025, "y": 0.02, "width": 0.03, "height": 0.02}
    listed = keys | {"components": [*keys["components"], large_probe | {"distribution": "constant", "mean": 0}]}
    assert pimcqr.solve(listed).peaks[:-1] == pytest.approx(pimcqr.solve(keys).peaks, abs=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pimcqr.InputWarning")
def test_pycubed_peaks_are_unchanged_by_listing_all_parts(cases, tmp_path):
    if not (layout := cases / "kicad" / "pycubed.kicad_pcb").is_file():
        pytest.skip("set PIMCQR_CASES to a directory that holds the kicad case")
    names = {part.name for part in read_kicad(layout).parts} - {"REF**", *pycubed.FEET}
    rows = "".join(f"{name},constant,0,,,\n" for name in sorted(names))
    (tmp_path / "powers.csv").write_text(layout.with_name("pycubed_parts.csv").read_text() + rows)
    path = pycubed.filled(pimcqr.import_layout(layout, tmp_path / "study", powers=tmp_path / "powers.csv"))
    listed = pimcqr.load_study(path, COARSE)
    powered = pimcqr.load_study(listed, {"components": listed.components[:4]})
    assert len(listed.components) > 200
    assert pimcqr.solve(listed).peaks[:4] == pytest.approx(pimcqr.solve(powered).peaks, abs=1e-6)
