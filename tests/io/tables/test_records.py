import csv
import datetime
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from pimcqr.errors import InputError
from pimcqr.io.tables import csv_text, read_records

CLEAN = "name,x,y,mean,limit\nKühler,0.125,0.5,30000,322.6\nC2,0.25,0.0625,8.3,\n"
ROWS = [
    {"name": "Kühler", "x": 0.125, "y": 0.5, "mean": 30000, "limit": 322.6},
    {"name": "C2", "x": 0.25, "y": 0.0625, "mean": 8.3},
]
CELLS = [["name", "x", "y", "mean", "limit"], *(list(row.values()) for row in ROWS)]
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def parts(path):
    numbers = ["x", "y", "mean", "limit", "angle"]
    return read_records(path, text=["name"], numbers=numbers, required=["name", "x", "y"], lists=["values", "weights"])


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "parts.txt"
        if isinstance(content, Workbook):
            content.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return parts(path)

    return read


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_change_nothing(read, encoding, ending):
    assert read(CLEAN.replace("\n", ending).encode(encoding)).rows == ROWS


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,,,\n"),
        CLEAN.replace("8.3,", "8.3"),
        CLEAN.replace("8.3,", "8.3,n/a"),
        CLEAN.replace("30000", '"30,000"'),
        CLEAN.replace("name,x,y,mean,limit", " Name ,X,Y,MEAN,Limit"),
        CLEAN.replace("limit\n", "limit\n,-,-,-,-\n"),
        CLEAN.replace("limit\n", "limit\nPart name,from the left,from the bottom,usual power,where it fails\n"),
        CLEAN + "Total,,,30008.3,\n",
        CLEAN + "Total,0.375,0.5625,30008.3,322.6\nAverage,0.1875,0.28125,15004.15,322.6\n",
        CLEAN + "Exported by the parts database\n",
        CLEAN + CLEAN.splitlines()[0] + "\n",
        'The 5" board, rev. B\n# name and x of each part\n\n' + CLEAN,
        CONTINENTAL,
        CONTINENTAL.replace("30000", "30.000"),
        CONTINENTAL.replace("30000", "30\u202f000"),
        "sep=;\n" + CONTINENTAL,
        "".join(f'"{line.replace(";", chr(34) + "," + chr(34))}"\n' for line in CONTINENTAL.splitlines()),
        'limit,mean,y,notes,x,name\n322.6,3e4,.5,"a, b\nc",0.125,Kühler\n,8.3,0.0625,,0.25,C2\n',
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, text):
    records = read(text)
    assert (records.rows, records.units) == (ROWS, {})


@pytest.mark.parametrize(
    "text",
    [
        "name,x (mm),y [MM],limit (°C)\nA,1,2,3\n",
        "name,x（mm）,y ［mm］,limit（℃）\nA,1,2,3\n",
        "name,x_mm,y in mm,limit / deg C\nA,1,2,3\n",
        'name,"x\n(mm)",y mm,limit℃\nA,1,2,3\n',
        "name,x,y,limit\n,mm,[mm],Celsius\nA,1,2,3\n",
        ",mm,mm,°C\nname,x,y,limit\nA,1,2,3\n",
        "name,x,y,limit\nwhat it is,left (mm),up in mm,hottest [°C]\nA,1,2,3\n",
        "name,x,y,limit\nA,1 mm,2mm,3 °C\n",
    ],
)
def test_units_are_reported_and_not_converted(read, text):
    records = read(text)
    assert records.units == {"x": "mm", "y": "mm", "limit": "C"}
    assert records.rows == [{"name": "A", "x": 1, "y": 2, "limit": 3}]


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("column", [1, 3])
@pytest.mark.parametrize("note", ['"', '0.1"', '"open', '"0.1""', '"0.1" pitch"', '"0.1"{0}two pins"', '"a""{0}b"'])
def test_a_stray_quote_in_a_column_that_is_not_used_harms_nothing(read, delimiter, column, note):
    rows = [["name", "x", "y"], ['"A"', "1", "2"], ['"B"', "3", "4"], ['"C"', "5", "6"]]
    for row, cell in zip(rows, ["notes", note.format(delimiter), note.format(delimiter), '"plain"'], strict=True):
        row.insert(column, cell)
    records = read("".join(delimiter.join(row) + "\n" for row in rows))
    assert [tuple(row.values()) for row in records.rows] == [("A", 1, 2), ("B", 3, 4), ("C", 5, 6)]


@pytest.mark.parametrize("name", ["SD", "MAX", "PROM"])
def test_a_last_part_may_be_named_like_a_statistic(read, name):
    assert read(f"{CLEAN}{name},1,2,,\n").rows[-1] == {"name": name, "x": 1, "y": 2}


def test_cells_in_another_size_of_the_unit_are_converted(read):
    records = read("name,x (mm),y,mean\nA,1 in,2,250 mW\nB,3,4,1.5 W\n")
    assert records.units == {"x": "mm", "mean": "mW"}
    assert [(row["x"], row["mean"]) for row in records.rows] == [(25.4, 250), (3, 1500)]


def test_an_unknown_unit_is_passed_on_as_written(read):
    assert read("name,x (cubits),y\nA,1,2\n").units == {"x": "cubits"}


@pytest.mark.parametrize("cell", ["0 5 12.5", "0|5|12.5", "0; 5; 12,5", "[0, 5, 12.5]", "0,5,12.5"])
def test_lists(read, cell):
    assert read(f'name,x,y,values\nA,1,2,"{cell}"\n').rows[0]["values"] == [0, 5, 12.5]


def test_unrelated_columns_are_listed(read):
    assert read("name,x,y,notes,weight,value\nA,1,2,-,12,10k\n").ignored == ["notes", "weight", "value"]


def test_a_guessed_code_page_is_reported(read):
    records = read("name,x,y\nРадиатор,1,2\n".encode("cp1251"))
    assert records.rows[0]["name"] == "Радиатор"
    assert "cp1251" in records.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("limit", "limt"), "'limt'. Did you mean 'limit'"),
        (CLEAN.replace("limit", "Temperature limit (C)"), "Did you mean 'limit'"),
        ("name,x,y,weight\nA,1,2,1 3\n", "Did you mean 'weights'"),
        ("name,x\nA,1\n", "no column for y"),
        ("name,x,y,X (mm)\nA,1,2,3\n", "both give x"),
        ('name,x,y\nA,"1,234",2\n', "row 2: x is '1,234'.*decimals or thousands"),
        ("name,x,y\nA,0,5,2\n", "row 2: 4 cells.*decimal commas"),
        ("name,x,y,mean\nA,1,2,\nB,0,5,2,\n", "row 3: 5 cells"),
        ("name,x (mm),y\n,m,m\nA,1,2\n", "x is in m here but in mm"),
        ("name,x,y\nA,1 mm,2\nB,1,2\n", "mixes mm and no unit"),
        ("name,x,y\nA1,left,top\nB,1,2\n", "row 2: x is 'left'"),
        ('name,x,y,mean\n"R1, R2",left,top,about 1\nB,1,2,3\n', "row 2: x is 'left'"),
        ("name,x,y\nA,1_0,2\nB,1,inf\nC,,2\n", "(?s)row 2: x.*row 3: y.*row 4: x"),
        (CLEAN.replace("8.3,", "8.3,#N/A"), "limit is '#N/A'"),
        (CLEAN.replace("C2", "#C2"), "row 3: the row looks commented out"),
        (CLEAN[:-8], "row 3.*cut short"),
        (CLEAN.replace("C2", '"C2'), "row 3: a quote is opened"),
        ('name,x,y,limit\nA,1,2,"\nB,1,2,"\n', "row 2: a quote is opened in limit"),
        ("name,x,y\nA,1 mm,2\nB,1 W,2\n", "mixes W and mm"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        ("name,x,y\n", "no rows of data"),
        ("1,2,3\n", "no row names the columns"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        (b"\x89PNG\x00\x01\x02" * 9, "not text"),
        ("name,x,y" + "," * 60_000, "limit of 50,000 columns"),
        ("name,x,y\n" + "A,1,2\n" * 100_001, "limit of 100,000 rows"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_could_be_misread_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=f"(?s)parts.txt.*{message.removeprefix('(?s)')}"):
        read(content)


def test_parquet(tmp_path):
    table = pa.Table.from_pylist([row | {"values": [0, 5.5], "when": datetime.datetime(2024, 1, 1)} for row in ROWS])
    pq.write_table(table, tmp_path / "parts.dat")
    assert parts(tmp_path / "parts.dat").rows == [row | {"values": [0, 5.5]} for row in ROWS]


def test_the_sheet_with_the_table_is_found(read):
    records = read(workbook(Cover=[["Board B"]], Parts=[["Parts"], [], *CELLS]))
    assert records.rows == ROWS
    assert records.places[0].endswith("sheet 'Parts', row 4")


def test_two_sheets_that_could_be_the_table_are_refused(read):
    with pytest.raises(InputError, match=r"'Old'.*'New'"):
        read(workbook(Old=CELLS, New=CELLS))


def test_a_merged_cell_holds_for_each_of_its_rows(read):
    book = workbook(Parts=CELLS)
    book["Parts"].merge_cells("E2:E3")
    assert [row["limit"] for row in read(book).rows] == [322.6, 322.6]


def test_a_formula_with_no_value_is_not_an_empty_cell(read):
    with pytest.raises(InputError, match=r"row 2: limit.*never calculated"):
        read(workbook(Parts=[CELLS[0], ["A", 1, 2, 3, "=300+20"]]))


def test_a_percentage_is_read_as_displayed(read):
    book = workbook(Parts=[["name", "x (%)", "y"], [101, 0.995, 2]])
    book["Parts"]["B2"].number_format = "0.0%"
    records = read(book)
    assert (records.rows, records.units) == ([{"name": "101", "x": 99.5, "y": 2}], {"x": "%"})


def test_a_workbook_too_large_once_unpacked_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("pimcqr.io.tables.workbook.MAX_WORKBOOK_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 20_000)
    with pytest.raises(InputError, match="unpacked"):
        parts(tmp_path / "big.xlsx")


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.lists(st.text("=+-@'\"#,;| aé1", min_size=1).map(str.strip).filter(bool), min_size=1), st.floats(-1e30, 1e30))
def test_what_is_written_is_inert_and_reads_back(tmp_path_factory, names, x):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(csv_text(["name", "x", "y"], [(name, x, 1) for name in names]).encode())
    assert parts(path).rows == [{"name": name, "x": x, "y": 1} for name in names]
    assert not any(row[0].startswith(("=", "@", "+a", "-a")) for row in csv.reader(path.read_text().splitlines()))
