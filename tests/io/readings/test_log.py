import numpy as np
import pytest
from openpyxl import Workbook

from pimcqr.errors import InputError
from pimcqr.io.readings.log import read_log

VALUES = [[48.125, 47.5], [48.25, 47.0]]
BENCHLINK = """Name:,Data Instr INSTR 1/2/2024
Acquisition Date:,1/2/2024 10:00:00 AM
Total Channels:,2
Channel,Name,Function,Range,Resolution,AdvSettings,Scale,Gain,Offset,Label
101,T001,Temp (Type K),None,C,Temp (Type K)#1#0.016#Auto,False,1,0,C
102,T002,Temp (Type K),None,C,Temp (Type K)#1#0.016#Auto,False,1,0,C
Scan  Control:,Start Action:,Immediately
Scan,Time,101 <T001> (C),Alarm 101,102 <T002> (C),Alarm 102
1,1/2/2024 10:00:00:012,+4.81250000E+01,0,+4.75000000E+01,0
2,1/2/2024 10:01:00:012,+4.82500000E+01,0,+4.70000000E+01,0
"""
TOA5 = """"TOA5","Bench","CR1000","1234","CR1000.Std.32","CPU:board.CR1","5678","Minute"
"TIMESTAMP","RECORD","BattV","T001_Avg","T002"
"TS","RN","Volts","Deg C","degC"
"","","Smp","Avg","Smp"
"2024-01-02 10:00:00",0,12.6,48.125,47.5
"2024-01-02 10:01:00",1,12.6,48.25,47
"""
LABVIEW = """LabVIEW Measurement\t
Separator\tTab
Decimal_Separator\t,
***End_of_Header***\t
\t
Channels\t2\t\t
Samples\t2\t2\t
Y_Unit_Label\tDeg C\tDeg C\t
X0\t0,0000E+0\t0,0000E+0\t
***End_of_Header***\t\t\t
X_Value\tT001\tT002\tComment
\t48,125000\t47,500000
\t48,250000\t47,000000
"""


@pytest.fixture
def read(tmp_path):
    def read(text, channels=("T001", "T002"), encoding="utf-8"):
        (tmp_path / "log.dat").write_text(text, encoding)
        return read_log(tmp_path / "log.dat", channels)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (BENCHLINK, "utf-16"),
        (BENCHLINK.replace(",", "\t"), "utf-16"),
        (TOA5, "ascii"),
        (TOA5.replace("Deg C", "°C"), "cp437"),
        (LABVIEW, "cp1252"),
        ("t002 [°C];t001 [°C]\n47,5;48,125\n47;48,25\n", "cp1252"),
        ("T001 (℃),T002 (℃)\n48.125,47.5\n48.25,47\n", "cp932"),
        ("Channels:,T001,T002\nScan,Time,T001 (C),T002 (C)\n1,0,48.125,47.5\n2,1,48.25,47\n", "ascii"),
        ("Scan,T001,T002\nType,K,K\nUnit,C,C\n1,48.125,47.5\n2,48.25,47\nAverage,48.2,47.2\n", "ascii"),
        ("Case,T001_C,T002_C\nnominal,48.125,47.5\nmax,48.25,47\n", "ascii"),
        ("T001(C)   T002(C)\n 48.125  47.5\n 48.25   47\n", "ascii"),
    ],
)
def test_loggers_exports(read, text, encoding):
    table = read(text, encoding=encoding)
    assert table.values[:, np.argsort(table.names)].tolist() == VALUES
    assert table.units == ["C", "C"]


def test_sensors_may_be_named_by_channel_number(read):
    assert read(BENCHLINK, ("101", "102")).values.tolist() == VALUES


def test_a_unit_in_the_preamble_is_noticed(read):
    assert read("Temperature unit: °F\nT001,T002\n1,2\n").stated_units == {"F"}


@pytest.mark.parametrize("mark", ["", "NaN", '"NAN"', "OPEN", "Burnout", "+BURNOUT", "#N/A", "#NV", "+OVER", "----"])
def test_marks_of_no_reading(read, mark):
    values = read(f"Scan,T001,T002\n1,{mark},{mark}\n2,{mark},3\n").values
    np.testing.assert_array_equal(values, [[np.nan, 3]])


def test_similar_names_are_kept_apart(read):
    table = read("T1_1,t1,T1 Alarm,T1\n1,2,3,4\n", ("T11", "T1", "t1"))
    assert (table.names, table.values.tolist()) == (["t1", "T1"], [[2, 4]])


def test_a_lone_column_with_decimal_commas(read):
    assert read("T001\n48,125\n48,25\n").values[:, 0].tolist() == [48.125, 48.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T001,T002\n1,2\n3", "row 3.*cut short"),
        ("T001,T002\n1,2\n3,4o\n1_0,2\n", "(?s)row 3: T002.*row 4: T001"),
        ("T001,T002\n48,1,47,5\n", "decimal commas"),
        ("T001,T002\n1,2\nT002,T001\n2,1\n", "row 3"),
        ("sensor,value\nT001,1\nT002,2\n", "in one column"),
        ("n,T001,T002\n1,1,2\n2,lost,lost\n3,1,2\n", "row 3: T001 is 'lost'"),
        ("T001,T002\n1 C,2 C\n1 F,2 C\n", "row 3: T001 is in F here but in C"),
        ("T001,T002\n998 mW,2\n1 W,2\n1.1,2\n", "T001 mixes mW and W and no unit"),
        ("A,B\n1,2\n", "matched by name"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "Time,T001,T002\n0,+ 48.125,+ 47.5\n1,+ 48.25,+ 47\n",
        "Rate: 5\nGain: 1\nRange: 2\nT001,T002\n48.125,47.5\n48.25,47\n",
        "Scan,CH1 (T001),CH2: T002\n1,48.125,47.5\n2,48.25,47\n",
        "# T001 (C)  T002 (C)\n48.125 47.5\n48.25 47\n",
        "T001 (V),T001 (C),T002_Max,T002_Avg\n1,48.125,99,47.5\n1,48.25,99,47\n",
        '{"time": "2026-03-09T10:00:00Z", "T001": 48.125, "T002": 47.5}\n{"T002": 47, "T001": 48.25}\n',
        "10:00:00.250 -> INFO: T001=48.125 T002=47.5\n10:00:00.9 -> fan on\n10:00:01.250 -> T001=48.25 T002=47\n",
        "Scan,sensor,reading\n1,T001,48.125\n1,T002,47.5\n1,STATE,idle\n2,T001,48.25\n2,T002,47\n",
        "time (s),id,value\n0.0,T001,48.125\n0.4,T002,47.5\n60.1,T001,48.25\n60.5,T002,47\n",
        "CH名,T001,T002,\nSpan,1,1\n#EndHeader,us,T001,T002\n10:00,0,48.125,47.5\n11:00,0,48.25,47\n",
        "Time,T001,T002\n10:00,48.125,47.5\n11:00,48.25,47\nKeskiarvo,48.2,47.2\n",
        LABVIEW.replace("\t48,250000", LABVIEW[LABVIEW.index("Channels") : LABVIEW.index("\t48,125")] + "\t48,250000"),
    ],
)
def test_other_layouts(read, text):
    assert read(text).values.tolist() == VALUES


@pytest.mark.parametrize(
    "text",
    [
        ",Temperatur °F,\nZeit,T001,T002\n10:00,83,89\n",
        "T001,T002\n83,89\nAll values in °F\n",
        "No,T001,Unit,T002,Unit\n1,83,F,89,F\n",
        "T001,T002,Unit\n83,89,°F\n",
        "T001_F_Avg,Temp T002 [^F]\n83,89\n",
        "A_F,B_F\n83,89\n",
        'CH1,"T001",ﾟF\nCH2,"T002",ﾟF\nCH1,Off\nCH2,Off\nNo,CH1,CH2\n1,83,89\n',
        "Tag\tT001\tT002\tMessage\nUnit\t°F\t°F\t\n10:00\t83\t89\t1\t09:59\tdoor\n",
        "id,state,unit,at\nT001,83,F,10:00\nT001,unavailable,F,11:00\nT002,89,F,10:00\n",
        "T001: 83 F | T002: 89 F\nT001: 8",
    ],
)
def test_fahrenheit_is_found_wherever_it_is_written(read, text):
    log = read(text, {"T001": "A_F", "T002": "B_F"})
    assert log.values.tolist() == [[83, 89]]
    assert log.units == ["F", "F"] or (log.units == [None, None] and log.stated_units == {"F"})


def test_a_column_of_units_may_not_change(read):
    with pytest.raises(InputError, match="row 3: the unit in column 3 changes from C to F"):
        read("T001,T002,Unit\n28,32,C\n83,89,F\n")


@pytest.mark.parametrize("first", ["28.4x", "<28.4", "about 28"])
@pytest.mark.parametrize("lead", ["", "1,", "10:00:00,"])
def test_a_leading_row_that_cannot_be_read_is_named(read, first, lead):
    log = read(f"{'n,' * bool(lead)}T001,T002\n{lead}{first},{first}\n{lead}48.25,47\n")
    assert "row 2" in log.warnings[0]


def test_a_second_header_in_another_unit_is_refused(read):
    with pytest.raises(InputError, match="row 3: a second header, with other units"):
        read("Time,T001 (C),T002 (C)\n10:00,1,2\nTime,T001 (F),T002 (F)\n11:00,3,4\n")


def test_one_name_may_have_a_temperature_and_a_power_and_only_temperatures_end_at_6999(read):
    log = read("fpga (mW),fpga (C),psu (W)\n7500,7500,-9999\n9999,50,1\n", ["fpga", "psu"])
    assert (log.names, log.units) == (["fpga", "fpga", "psu"], ["mW", "C", "W"])
    np.testing.assert_array_equal(log.values, [[7500, np.nan, np.nan], [9999, 50, 1]])


def test_a_last_letter_is_a_unit_only_if_its_siblings_are(read):
    assert read("T_A,T_C,T_F,air_F,T (K)\n1,2,3,4,5\n", None).units == [None, None, None, "F", "K"]


@pytest.mark.parametrize(
    ("heading", "cells", "seconds"),
    [
        ("Time", "23:59:30|00:00:15|00:01", [0, 45, 90]),
        ("Time", "00:01|23:59|23:57|23:55|23:53", [0, -120, -240, -360, -480]),
        ("Time", "59:00.5|59:30.0", [0, 29.5]),
        ("Time", "02/03/2026 23:00|03/03/2026 01:00", [0, 7200]),
        ("Time", "02/03/2026 11:00 PM|02/04/2026 12:30 AM", [0, 5400]),
        ("Time", "1/2/2024 10:00:00:012|1/2/2024 10:00:01:512", [0, 1.5]),
        ("Time", "2026-10-25T02:30:00+02:00|2026-10-25T02:15:00+01:00", [0, 2700]),
        ("Time", "Mon Mar 9 11:30:00 2026|Tue Mar 10 11:30:00 2026", [0, 86400]),
        ("日時", "2026年3月9日 午前11:30:00|2026年3月9日 午後1:30:00", [0, 7200]),
        ("Datum", "31. März 2026 23:00|1. April 2026 01:00", [0, 7200]),
        ("Time", "2026-03-09 10:00|??|2026-03-09 12:00", [0, 3600, 7200]),
        ("t_s", "5|6.5", [0, 1.5]),
        ("Zeit [h]", "1|1,5", [0, 1800]),
        ("millis", "1000|1500", [0, 0.5]),
        ("timestamp", "1774998600000|1774998601500", [0, 1.5]),
        ("Time", "46090.5|46090.625", [0, 10800]),
        ("t (C)", "5|6", None),
        ("OBT", "1774998600|1774998600|1774998660", [0, 0, 60]),
        ("rx", "1774998600000000000|1774998602000000000", [0, 2]),
        ("carrier", "2200000100|2200000300|2200000200", None),
        ("clock", "1500000000|1800000000|2400000000", None),
        ("bytes", "52000000000|53000000000", None),
    ],
)
def test_times(read, heading, cells, seconds):
    log = read(f"{heading};T001\n" + "".join(f"{cell};48\n" for cell in cells.split("|")), None)
    assert seconds == (None if log.times is None else log.times.tolist())


def test_a_column_of_minima_is_not_in_minutes(read):
    text = TOA5.replace('"","","Smp"', '"","","Min"').replace("12.6", "12.7", 1)
    log = read(text.replace('"2024-01-02 10:00:00"', "46090.5").replace('"2024-01-02 10:01:00"', "46090.625"))
    assert log.times.tolist() == [0, 10800]


def test_a_long_table_sorted_by_channel_may_start_with_another_one(read):
    rows = [f"{time},{name},48" for name in ("BATT", "T001") for time in range(600)]
    text = "\n".join(["time (s),channel,value", *rows])
    assert read(text).values.shape == (600, 1)
    with pytest.raises(InputError, match="channels are 'BATT', 'T001'"):
        read(text, ["TC1"])


def test_a_long_file_with_odd_rows_reads_the_same_in_bulk_as_cell_by_cell(read, monkeypatch):
    lines = [f"{row},{40 + row % 7}.25,{row % 5}" for row in range(3000)]
    lines[900], lines[1500], lines[2100], lines[2700] = "", "1500,OPEN T/C,1", "# door opened", "Scan,T001,T002"
    text = "\n".join(["Scan,T001,T002", *lines, "Average,43,2"])
    monkeypatch.setattr("pimcqr.io.tables.delimited._BLOCK_SIZE", 2000)
    careful = read(text)
    monkeypatch.setattr("pimcqr.io.tables.delimited._MIN_BLOCK_SIZE", 0)
    bulk = read(text)
    assert len(bulk.rows) == 2997 and bulk.warnings == careful.warnings
    np.testing.assert_array_equal(np.c_[bulk.rows, bulk.values], np.c_[careful.rows, careful.values])


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        ("cold 1|hot 3|Total 4", [1, 3]),
        ("cold 1|Subtotal 1|hot 3|Grand_total 4", [1, 3]),
        ("cold 1|hot 3|Min 1|Max 3|Average 2|Std_dev 1.4", [1, 3]),
        ("cold 1|average 2|hot 3", [1, 2, 3]),
        ("nominal 2|min 1|max 3", [2, 1, 3]),
        ("peak 3|average 2", [3, 2]),
        ("min 1|max 3|Total 4", [1, 3]),
    ],
)
def test_a_summary_is_told_from_a_case_of_the_same_name(read, rows, kept):
    text = "case,T001\n" + rows.replace(" ", ",").replace("|", "\n").replace("_", " ") + "\n"
    assert read(text).values[:, 0].tolist() == read(text, None).values[:, 0].tolist() == kept


def test_a_long_table_converts_each_readings_unit(read):
    log = read("time (s),channel,value,unit\n0,U1,998,mW\n60,U1,1.5,W\n", ["U1"])
    assert (log.units, log.values.tolist()) == (["mW"], [[998], [1500]])


def test_a_setting_that_channels_share_is_not_their_name(read):
    assert read("CH1,Tc,200\nCH2,Tc,200\nTime,CH1,CH2\n10:00,48.1,47\n11:00,48.2,47\n", None).names == ["CH1", "CH2"]


def test_a_total_does_not_hide_unix_times(read):
    log = read("packet,OBT,T001\nHK,1774998600,48\nHK,1774998660,49\nTotal,3549997260,97\n")
    assert (log.times.tolist(), log.values.tolist()) == ([0, 60], [[48], [49]])


def test_a_current_or_a_percentage_needs_no_brackets(read):
    log = read("t_s,temp_c,batt_pct,Bus Curr. mA,T1_MA,batt_uv\n0,40.5,99,215,40.5,7\n5,41.5,98,219,41,8\n", None)
    assert log.units == ["C", "%", "mA", None, None]


def test_headings_with_commas_over_rows_with_tabs(read):
    log = read("Time (s),T001 (°C), T002 (°C)\n0.5\t48.125\t47.5\n1.5\t48.25\t47.0\n", None)
    assert log.names == ["T001", "T002"] and log.values.tolist() == VALUES and log.times.tolist() == [0, 1]


def test_a_log_of_numbers_alone_is_told_what_row_to_add(read):
    with pytest.raises(InputError, match="add a first row such as"):
        read("0.5,48.125\n1.5,48.25\n", None)


def test_every_sheet_of_a_log_keeps_its_modes(tmp_path):
    workbook = Workbook()
    for sheet, mode in ((workbook.active, "idle"), (workbook.create_sheet(), "burst")):
        for row in (["T001", "T002", "mode"], [20, 21, mode], [22, 23, mode]):
            sheet.append(row)
    workbook.save(tmp_path / "log.xlsx")
    log = read_log(tmp_path / "log.xlsx", ["T001", "T002"])
    assert [log.modes.get(row) for row in log.rows] == ["idle", "idle", "burst", "burst"]


@pytest.mark.parametrize(
    "text",
    [
        'time (s),T1 (C),U1 (mW)\n0,20.5,800\n600,21,"1,500"\n"1,200",21.5,"1,500"\n',
        "time (s);T1 (C);U1 (mW)\n0;20,5;800\n600;21;1.500\n1.200;21,5;1.500\n",
        "Time (mm:ss),T1 (C),U1 (mW)\n00:00,20.5,800\n10:00,21,1500\n20:00,21.5,1500\n",
        "time (s),channel,value,unit\n0,T1,20.5,C\n0,U1,800,mW\n600,T1,21,C\n"
        '600,U1,"1,500",mW\n"1,200",T1,21.5,C\n"1,200",U1,"1,500",mW\n',
    ],
)
def test_thousands_and_minutes_are_read_as_the_rest_of_the_log_shows(text, tmp_path):
    (path := tmp_path / "log.csv").write_text(text)
    log = read_log(path, ["T1", "U1"])
    assert log.values.tolist() == [[20.5, 800], [21, 1500], [21.5, 1500]] and log.times.tolist() == [0, 600, 1200]


def test_three_decimals_stay_decimals(tmp_path):
    (path := tmp_path / "log.csv").write_text("time (s);T1 (C);U1 (W)\n0,500;20,5;1,500\n1,500;21;1,500\n0,750;21;2\n")
    log = read_log(path, ["T1", "U1"])
    assert log.values[:, 1].tolist() == [1.5, 1.5, 2] and log.times.tolist() == [0, 1, 0.25]
