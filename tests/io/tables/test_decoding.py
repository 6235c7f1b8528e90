import pytest

from pimcqr import InputError
from pimcqr.io.readings.log import read_log
from pimcqr.io.tables import read_records

WESTERN = ["cp1252", "cp1250", "cp1251", "cp1253", "cp437"]
CJK = ["cp932", "cp936", "cp949", "cp950"]
UNICODE = ["utf-8", "utf-16", "utf-16-le", "utf-16-be"]
SPELLINGS = [
    *((symbol, encoding) for symbol in ("°C", "°F") for encoding in (*WESTERN, *CJK, *UNICODE)),
    *(("℃", encoding) for encoding in (*CJK, *UNICODE)),
    *(("℉", encoding) for encoding in ("cp936", "cp949", "cp950", *UNICODE)),
    *[("ºC", "cp1252"), ("ºF", "cp1252"), ("ﾟC", "cp932"), ("ﾟF", "cp932"), ("°С", "cp1251")],
]


@pytest.mark.parametrize(("symbol", "encoding"), SPELLINGS)
def test_temperature_unit_survives_encoding(tmp_path, symbol, encoding):
    if symbol.encode(encoding, "ignore").decode(encoding) != symbol:
        symbol = symbol.replace("℉", "°F")  # Python's cp936 lacks this character
    expected = "F" if symbol[-1] in "F℉" else "C"
    for template in ("T1 ({0}),T2 [{0}]\n1,2\n", "T1 {0}|T2 {0}\n1|2\n", "T1,T2\n1 {0},2 {0}\n"):
        (tmp_path / "log.csv").write_bytes(template.format(symbol).encode(encoding))
        assert read_log(tmp_path / "log.csv", ["T1", "T2"]).units == [expected, expected], template


@pytest.mark.parametrize("encoding", ["cp1252", "cp1250", "utf-8"])
def test_micrometre_survives_encoding(tmp_path, encoding):
    (tmp_path / "parts.csv").write_bytes("name,x (µm)\nA,1\n".encode(encoding))
    assert read_records(tmp_path / "parts.csv", text=["name"], numbers=["x"], required=["name"]).units == {"x": "um"}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Płyta", "cp1250"), ("Ψύκτρα", "cp1253"), ("基板", "cp932"), ("电源", "cp936"), ("기판", "cp949")],
)
def test_sensor_name_selects_code_page(tmp_path, name, encoding):
    (tmp_path / "log.csv").write_bytes(f"{name},T2\n1,2\n".encode(encoding))
    assert read_log(tmp_path / "log.csv", [name, "T2"]).names == [name, "T2"]


def test_control_character_is_reported_with_line_number(tmp_path):
    (tmp_path / "log.csv").write_text("T1,mode\n1,idle\x00\n2,idle\n")
    with pytest.raises(InputError, match=r"line 2 has the control character U\+0000"):
        read_log(tmp_path / "log.csv")
