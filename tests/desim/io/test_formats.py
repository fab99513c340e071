import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from desim.cli.options import read_options
from desim.errors import InputError
from desim.io import ReadOptions, read_document, read_sheet, read_sheets, read_text, sources

WHEN = datetime.datetime(2021, 2, 3, 4, 5, 6)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def test_folders_and_archives_without_their_clutter(tmp_path):
    inner = {"c.csv": "x\n3\n", "__MACOSX/._c.csv": b"\0\5\x16\7", "README.txt": "Hello"}
    (tmp_path / "a.CSV").write_text("x\n1\n")
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(b"x\n2\n"))
    (tmp_path / "c.zip").write_bytes(zipped({"year/month.zip": zipped(inner)}))
    for clutter in (".hidden.csv", "~$a.xlsx", "map.png"):
        (tmp_path / clutter).write_text("?")
    assert [sheet.numbers("x")[0] for sheet in read_sheets(tmp_path)] == [1, 2, 3]
    assert read_sheet(tmp_path / "c.zip").where(0).endswith("c.zip/year/month.zip/c.csv, row 2")
    with pytest.raises(InputError, match="holds 3 files"):
        read_sheet(tmp_path)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    page = book.create_sheet("Data")
    for row in (["Stations"], [], ["id", "when", "x", "clock"], [6170.1, WHEN, 1.234, WHEN.time()]):
        page.append(row)
    page["A4"].number_format = "0.00"
    book.create_sheet("Other").append([9])
    book.save(path := tmp_path / "t.xlsx")
    sheet = read_sheet(path, ReadOptions(decimal=","))
    assert list(sheet.text("id")) == ["6170.10"]
    assert sheet.times("when").tolist() == [WHEN]
    assert list(sheet.numbers("x")) == [1.234]
    assert list(sheet.durations("clock")) == [14706]
    assert sheet.where(0).endswith("[Data], row 4")
    assert "`worksheet=" in sheet.notes[0]
    assert list(read_sheet(path, ReadOptions(worksheet="other")).numbers("column 1")) == [9]
    with pytest.raises(InputError, match="only Sheet, Data, Other"):
        read_sheet(path, ReadOptions(worksheet="Trips"))


def test_parquet(tmp_path):
    columns = {
        "id": pa.array(["6170.10", None]).dictionary_encode(),
        "when": pa.array([WHEN, None], pa.timestamp("us", "UTC")),
        "epoch": [1612325106000.0, None],
        "wait": [datetime.timedelta(seconds=90.5), None],
        "x": [1.234, 2.0],
        "nested": [[1], [2]],
    }
    pq.write_table(pa.table(columns), path := tmp_path / "t.parquet")
    sheet = read_sheet(path, ReadOptions(timezone="UTC", decimal=","))
    assert list(sheet.text("id")) == ["6170.10", ""]
    for name in ("when", "epoch"):
        assert sheet.times(name, strict=False).tolist() == [WHEN, None]
    np.testing.assert_equal(sheet.durations("wait", strict=False), [90.5, np.nan])
    assert list(sheet.numbers("x")) == [1.234, 2]


@pytest.mark.parametrize("text", ['[{"id": 6170.10}, {"id": 7}]', '{"id": 6170.10}\n{"id": 7}\n'])
def test_json_records(sheet_of, text):
    assert list(sheet_of(text, "t.json").text("id")) == ["6170.10", "7"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b" \r\n", "is empty"),
        (b",,\n,,\n", "is empty"),
        (gzip.compress(b"x\n1\n" * 99)[:-9], "damaged"),
        (zipped({"a.csv": "x\n1\n"})[:-9], "damaged"),
        (zipped({"a.png": "?"}), "no file to read"),
        (zipped({"xl/workbook.xml": "?"}), "not a readable workbook"),
        (b"PAR1 and no more", "not readable Parquet"),
        (b"\xd0\xcf\x11\xe0", "password"),
        (bytes(range(256)), "not a table"),
        (b"<!DOCTYPE html><p>Not found", "web page"),
        (b'{"a": 1', "not valid JSON"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_says_why(sheet_of, content, message):
    with pytest.raises(InputError, match=message):
        sheet_of(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.csv: No such file"):
        read_sheet(tmp_path / "nothing.csv")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"a.csv": data})])
def test_the_unpacked_size_is_limited_before_any_row_is_read(sheet_of, monkeypatch, pack):
    monkeypatch.setattr(sources, "MAX_BYTES", 10_000)
    monkeypatch.setattr(sources, "BLOCK", 1000)
    with pytest.raises(InputError, match="too large"):
        sheet_of(pack(b"1\n" * 6000))


def test_rows_are_limited(sheet_of, monkeypatch):
    monkeypatch.setattr(sources, "MAX_ROWS", 10)
    with pytest.raises(InputError, match="10 rows"):
        len(sheet_of("1\n" * 11))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_documents_are_decoded_as_tables_are(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('name =\u00a0"Café"\r\n'.encode(encoding))
    (tmp_path / "a.json").write_bytes(gzip.compress('{"name": "Café"}'.encode(encoding)))
    assert read_text(tmp_path / "a.toml") == 'name = "Café"\n'
    assert read_document(tmp_path / "a.toml") == {"name": "Café"}
    assert read_document(tmp_path / "a.json") == {"name": "Café"}


def test_options_from_the_command_line():
    options = read_options(["start=Date, local,end=B", "lat = Y"], "DMY", decimal="comma")
    assert options == ReadOptions(
        {"start": "Date, local", "end": "B", "lat": "Y"}, "dmy", None, ","
    )


@pytest.mark.parametrize(
    "wrong",
    [
        {"columns": ["start"]},
        {"columns": ["strat=A"]},
        {"date_order": "us"},
        {"timezone": "Europe"},
        {"decimal": ";"},
        {"encoding": "hex"},
        {"duration_unit": "weeks"},
    ],
)
def test_a_wrong_option_names_its_flag(wrong):
    with pytest.raises(InputError, match=f"[-`]{next(iter(wrong))}"):
        read_options(**wrong, roles=["start"])
