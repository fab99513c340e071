"""Workbooks of every kind, and the layouts of particular programs. Every value is invented."""

import datetime
import io
import tomllib
from pathlib import Path

import pytest

from desim import InputError
from desim.cli.output import Output
from desim.io import read_sheet

CASES = Path(__file__).parent / "cases"
PREAMBLE = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"a.nlogo"\n"demo"\n"06/17/2024 10:00:00:000 +0000"\n'
)
PREAMBLE += '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-5","5","-5","5"\n'


@pytest.mark.parametrize("name", ["calls_1904.xls", "calls.ods"])
def test_older_and_open_workbooks(name):
    sheet = read_sheet(CASES / name)
    assert sheet.text("id").tolist() == ["7"]
    assert sheet.times("start").tolist() == [datetime.datetime(2024, 6, 3, 8, 10)]
    assert sheet.times("bare").tolist() == [datetime.datetime(2024, 6, 3, 12)]
    assert sheet.durations("talk").tolist() == [200]


def test_bare_day_numbers_count_from_the_workbooks_epoch():
    times = read_sheet(CASES / "epoch_1904.xlsx").times("start")
    assert times.tolist() == [datetime.datetime(2024, 6, 3, 8, 10)] * 2


@pytest.mark.parametrize("name", ["formulas.xlsx", "zeros.xlsx"])
def test_formulas_that_were_never_worked_out(name):
    sheet = read_sheet(CASES / name)
    assert len(sheet.text("id")) > 1
    with pytest.raises(InputError, match=r"'capacity'.*no stored value.*save it again"):
        sheet.numbers("capacity", blank=0)


@pytest.mark.parametrize(
    "body",
    [
        '"[run number]","rate","[step]","sick"\n"1","5","0","3"\n"1","5","1","4"\n'
        '"2","6","0","7"\n',
        '"[run number]","1","1","2","2"\n"rate","5",,"6",\n'
        '"[reporter]","[step]","sick","[step]","sick"\n'
        '"[final]","1","4","0","7"\n\n"[all run data]","[step]","sick","[step]","sick"\n'
        ',"0","3","0","7"\n,"1","4",,\n',
    ],
)
def test_netlogos_table_and_spreadsheet(sheet_of, body):
    sheet = sheet_of(PREAMBLE + body)
    assert sheet.names == ("[run number]", "rate", "[step]", "sick")
    assert [sheet.numbers(n).tolist() for n in sheet.names] == [
        [1, 1, 2],
        [5, 5, 6],
        [0, 1, 0],
        [3, 4, 7],
    ]


def test_a_first_row_with_a_moment_is_no_header(sheet_of):
    sheet = sheet_of(
        "ann,2024-06-17 09:00:01,5\nbo,2024-06-17 09:02:01,6\ncy,2024-06-17 09:03:01,7\n"
    )
    assert (sheet.has_header, len(sheet)) == (False, 3)


@pytest.mark.parametrize("time", ["1052hrs", "10:52-11:07", "10:52 - 11:07", "10:52 AM-11:07 AM"])
def test_a_date_with_an_interval_or_a_military_time(column_of, time):
    sheet = column_of(f"2024-06-17 {time}", timezone="Asia/Tokyo")
    assert sheet.times("x").tolist() == [datetime.datetime(2024, 6, 17, 10, 52)]


def test_accents_survive_an_ascii_terminal(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr("sys.stdout", stream)
    Output(None, False).say('name = "Réclamations 😀"  # 5 ± 1')
    printed = stream.buffer.getvalue().decode()
    assert tomllib.loads(printed) == {"name": "Réclamations 😀"}
    assert "+/-" in printed


@pytest.mark.parametrize("text", ['"a,b"\n"1,2"\n"3,4"\n', '"a,""b"""\n"1,""2"""\n"3,""4"""\n'])
def test_lines_that_a_spreadsheet_wrapped_in_quotes(sheet_of, text):
    assert sheet_of(text).numbers("b").tolist() == [2, 4]
    assert sheet_of('wait\n"1,5"\n"2,5"\n').numbers("wait").tolist() == [1.5, 2.5]
