"""Columns that would understate the risk if they were ignored, in a study's components and in a table of powers."""

import pytest

import pimcqr
from pimcqr import InputError
from pimcqr.io.importing.powers import read_powers
from pimcqr.io.study_file.part_tables import read_parts

RESISTANCE_HEADINGS = (
    "Rth (K/W)|Rth|R_th|Rj|R_j|r_junction|RJunction|Rjc|Rja|RθJC (°C/W)|Rθ|θJA|ΘJC|θj-c|ΨJB|Psi_JT|RthJC|Rth(j-c)|"
    "RthJA|Rth j-sp|theta_jc|ThetaJA|Theta J-C|R_theta_JC|RθJC(bot)|Zth|thermal resistance|ThermalResistance|R_thermal|"
    "Thermal Res.|junction to case|Junction-to-ambient|junction res|Wärmewiderstand [K/W]|R (℃/W)|package degC/W|"
    "junction resistence|R (K per W)|ØJB|JB|Rpkg"
)
UNRELATED_HEADINGS = (
    "RJ45|Resistance (ohm)|R|Rds(on)|Rated power (W)|Max voltage (V)|min order|mass (g)|Max reflow temp|"
    "Min storage temp|price|Rev|thickness|qty|thermal pad|thermal vias|k (W/mK)|ESR|Ref. temp|RoHS|R25|Tempco (ppm/K)"
)


@pytest.fixture(params=["components", "powers"])
def read_rows(request, tmp_path):
    def read_rows(headings, *cells):
        path = tmp_path / "table.csv"
        rows = [f"U{number};rectangle;1;1;1;1;2;{row}" for number, row in enumerate(cells, 1)]
        path.write_text("\n".join([f"name;shape;x;y;width;height;mean;{headings}", *rows, ""]), "utf-8")
        if request.param == "powers":
            return list(read_powers(path, ["U1", "U2"]).rows.values())
        return [row for _, row in read_parts(path, "components", "C", True)]

    return read_rows


@pytest.mark.parametrize("heading", RESISTANCE_HEADINGS.split("|"))
def test_unread_junction_resistance_is_refused(read_rows, heading):
    with pytest.raises(InputError, match="is not read, so U1 would have no `junction_resistance`"):
        read_rows(heading, "12")


@pytest.mark.parametrize("cell", ["max 12", "typ. 12", "(12)", ">12", "~12"])
def test_unread_resistance_is_refused_however_its_number_is_qualified(read_rows, cell):
    with pytest.raises(InputError, match="is not read, so U1 would have no `junction_resistance`"):
        read_rows("Rth (K/W)", cell)


def test_resistance_is_recognised_by_the_unit_in_its_cells(read_rows):
    with pytest.raises(InputError, match="'package' is not read"):
        read_rows("package", "12 K/W")


def test_other_resistance_is_refused_only_for_rows_with_no_junction_resistance(read_rows):
    assert [row["junction_resistance"] for row in read_rows("θJB;θJA", "5;40", "0;60")] == [5, 0]
    with pytest.raises(InputError, match="so U2 would have no"):
        read_rows("θJB;θJA", "5;40", ";60")


@pytest.mark.parametrize(
    ("headings", "key"),
    [
        ("limit;Min. operating temperature", "cold_limit"),
        ("limit;Tcold", "cold_limit"),
        ("cold_limit;Tj max (°C)", "limit"),
    ],
)
def test_unread_limit_is_refused_when_the_other_limit_gives_a_risk(read_rows, headings, key):
    with pytest.raises(InputError, match=f"would have no `{key}`"):
        read_rows(headings, "20;20")


@pytest.mark.filterwarnings("ignore::pimcqr.InputWarning")
@pytest.mark.parametrize("heading", UNRELATED_HEADINGS.split("|"))
def test_unrelated_column_is_accepted(read_rows, heading):
    assert read_rows(f"limit;{heading}", "85;12")[0]["limit"] == 85


def test_resistance_column_gives_the_closed_form_once_renamed(tmp_path):
    board = {"size": [0.1, 0.1], "grid": [11, 11], "thickness": 0.002, "conductivity": 1e5}
    study = {"unit": "C", "board": board | {"faces": {"h": 20, "ambient": 50}}, "components": tmp_path / "parts.csv"}
    table = (
        "name,shape,x,y,width,height,distribution,mean,sd,limit,{}\nU1,rectangle,.05,.05,.04,.04,normal,2,.2,85,12\n"
    )
    study["components"].write_text(table.format("Rth (K/W)"))
    with pytest.raises(InputError, match=r"'Rth \(K/W\)' is not read"):
        pimcqr.run(study, tmp_path / "run")
    study["components"].write_text(table.format("junction_resistance"))
    assert pimcqr.solve(study).peaks[0] - 273.15 == pytest.approx(50 + 2 * (12 + 1 / 0.2), abs=0.01)
