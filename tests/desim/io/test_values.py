import datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from desim.errors import InputError


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1e3", "+2", ".5"], [1000, 2, 0.5]),
        (["1,234.5", "1,000"], [1234.5, 1000]),
        (["1,234,567", *(f"{i},000" for i in range(1, 6))], [1234567, *range(1000, 6000, 1000)]),
        (["1.234,5", "1.000"], [1234.5, 1000]),
        (["1\u00a0234,5", "1'000"], [1234.5, 1000]),
        (["−1.5", "(2)", "3-", "１２"], [-1.5, -2, -3, 12]),
        (["40.253", "40.217"], [40.253, 40.217]),
    ],
)
def test_numbers(column_of, cells, values):
    assert list(column_of(*cells).numbers("x")) == values


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "1e999", "#DIV/0!", "about 3", "1_0", "1,5"])
def test_what_is_no_number_is_named_or_nan(column_of, cell):
    sheet = column_of("1.5", "2.5", cell)
    with pytest.raises(InputError, match=r"t\.csv, row 4, column 'x': .* is not a number"):
        sheet.numbers("x")
    np.testing.assert_equal(sheet.numbers("x", strict=False), [1.5, 2.5, np.nan])


def test_blanks_may_be_allowed_while_nonsense_is_not(column_of):
    assert list(column_of("1", "", "NA").numbers("x", blank=-1)) == [1, -1, -1]
    with pytest.raises(InputError, match="'one'"):
        column_of("", "one").numbers("x", blank=-1)


@pytest.mark.parametrize(("cell", "separator"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_an_open_decimal_mark_is_asked_for(column_of, cell, separator):
    with pytest.raises(InputError, match=r"row 3.*`decimal="):
        column_of("7", cell, separator=separator).numbers("x")
    for mark in ".,":
        (value,) = column_of(cell, separator=separator, decimal=mark).numbers("x")
        assert value == (1.234 if mark in cell else 1234)


def test_other_columns_show_the_decimal_mark(sheet_of):
    assert list(sheet_of("a;b\n1.234;0,5\n").numbers("a")) == [1234]


def test_one_stray_comma_does_not_multiply_a_column(column_of):
    with pytest.raises(InputError, match="`decimal="):
        column_of(*(f"40.25{i}" for i in range(1, 9)), "40,25").numbers("x")


def test_durations(column_of, sheet_of):
    cells = {"0:03:20": 200, "8:15": 29700, "12:30 AM": 1800, "2:00:00 p. m.": 50400}
    cells |= {"0h 7m 24s": 444, "PT1M30S": 90, "1 days 00:00:01": 86401, "26:00": 93600, "2": 120}
    assert list(column_of(*cells).durations("x", "min")) == list(cells.values())
    assert list(sheet_of("id,Wait (ms)\na,1500\n").durations("wait")) == [1.5]
    with pytest.raises(InputError, match="'1:75'"):
        column_of("1:75").durations("x")


@pytest.mark.parametrize(
    "cell",
    [
        *("2021-06-23 17:05", "2021-06-23T17:05:00.0000", "2021/6/23 17:05:00", "20210623T170500"),
        *("6/23/2021 5:05 PM", "6/23/2021, 5:05:00\u202fPM", "23/06/2021 17:05", "23.6.2021 17.05"),
        *("23-Jun-21 17:05", "June 23, 2021 5:05 pm", "Wed, 23 Jun 2021 17:05:00 +0100"),
        *("23JUN2021:17:05:00", "2021年6月23日 17:05", "44370.711805556", "20210623170500"),
        *("2021-06-23T16:05:00Z", "2021-06-23 21:35:00+05:30", "1624464300", "1624464300000"),
    ],
)
def test_spellings_of_one_moment(column_of, cell):
    (time,) = column_of(cell, timezone="Europe/London").times("x")
    assert time == np.datetime64("2021-06-23T17:05")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    times=st.lists(st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2060, 1, 1))),
    form=st.sampled_from(
        [
            ("%Y-%m-%d %H:%M:%S", None),
            ("%d/%m/%Y %H:%M:%S", "dmy"),
            ("%m/%d/%y %I:%M:%S %p", "mdy"),
            ("%y%m%d %H:%M:%S", "ymd"),
            ("%d %b %Y %H:%M:%S", None),
        ]
    ),
)
def test_what_strftime_writes_reads_back(column_of, times, form):
    sheet = column_of(*(time.strftime(form[0]) for time in times), date_order=form[1])
    assert sheet.times("x").tolist() == [time.replace(microsecond=0) for time in times]


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["01/02/2024", "13/02/2024"], "2024-02-01"),
        (["01/02/2024", "01/13/2024"], "2024-01-02"),
        (["01.02.2024"], "2024-02-01"),
        (["1/1/2017"], "2017-01-01"),
        (["990201"], "1999-02-01"),
        (["13/06/21", "14/06/21"], "2021-06-13"),
    ],
)
def test_dates_that_show_their_order(column_of, cells, first):
    assert column_of(*cells).times("x")[0] == np.datetime64(first)


@pytest.mark.parametrize("cells", [["01/02/2024"], ["050213"], ["13/01/2024", "01/13/2024"]])
def test_dates_that_do_not_are_asked_about(column_of, cells):
    with pytest.raises(InputError, match="`date_order="):
        column_of(*cells).times("x", strict=False)


@pytest.mark.parametrize("cell", ["2021-02-30", "2021-01-01 25:00", "0000-00-00", "soon", ""])
def test_what_is_no_date_is_named_or_nat(column_of, cell):
    sheet = column_of("2021-01-01", cell)
    with pytest.raises(InputError, match=r"row 3.*is not a date"):
        sheet.times("x")
    assert list(np.isnat(sheet.times("x", strict=False))) == [False, True]


def test_utc_needs_a_zone_and_follows_its_summer_time(column_of):
    cells = ("2021-03-28T00:30Z", "2021-03-28T01:30Z")
    with pytest.raises(InputError, match="`timezone="):
        column_of(*cells).times("x")
    assert [t.hour for t in column_of(*cells).times("x", local=False).tolist()] == [0, 1]
    assert [t.hour for t in column_of(*cells, timezone="Europe/London").times("x").tolist()] == [
        0,
        2,
    ]
    assert column_of("2021-01-01T08:00-05:00").times("x")[0].item().hour == 8
