"""The checks that rows add up: copies, ids, kinds and stacked tables. Every value is invented."""

import numpy as np
import pytest

from desim import InputError
from desim.io.kinds import splitting_column
from desim.io.repeats import doubt_ids, drop_copies
from desim.io.runs import reading_notes


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def coarse_log(rng, size):
    """Busy and timed to the minute, so that many rows are identical by chance."""
    minutes = np.sort(rng.normal(700, 60, size).astype(int))
    return list(zip(minutes.tolist(), rng.choice(["a", "b"], size), strict=True))


def test_rows_that_are_identical_by_chance_stay(sheet_of):
    dropped = 0
    for seed in range(30):
        sheet = sheet_of(table("minute,queue", coarse_log(np.random.default_rng(seed), 1000)))
        drop_copies(sheet, "id")
        dropped += not sheet.kept.all()
    assert dropped <= 1


@pytest.mark.parametrize("order", [list, sorted])
def test_an_overlap_of_two_exports_counts_once(sheet_of, order):
    rows = [(minute, "a") for minute in range(100)]
    rows.insert(70, rows[70])  # Two real calls, which the overlap makes four.
    text = table("minute,queue", order(rows + rows[60:]))
    sheet = sheet_of(text)
    drop_copies(sheet, "id")
    assert sorted(sheet.numbers("minute")[sheet.kept]) == [minute for minute, _ in rows]
    assert "left out 41 of 142 rows" in sheet.notes[0]
    sheet = sheet_of(text, columns={"id": None})
    drop_copies(sheet, "id")
    assert sheet.kept.all()


@pytest.mark.parametrize(("name", "kept"), [("Ticket No", 50), ("Minutes", 53)])
def test_an_id_shows_scattered_copies(sheet_of, name, kept):
    rows = [(number, "a") for number in [*range(50), 3, 17, 40]]
    sheet = sheet_of(table(f"{name},queue", rows))
    drop_copies(sheet, "id")
    assert sheet.kept.sum() == kept


def test_the_id_of_a_case_is_told_from_that_of_a_room(sheet_of):
    rng = np.random.default_rng(0)
    times = (rng.uniform(0, 9000, (80, 1)) + np.array([0, 30, 60])).ravel()
    for ids, warned in [(np.arange(240) // 3, True), (rng.integers(80, size=240), False)]:
        sheet = sheet_of(table("time,Visit ID", zip(times, ids, strict=True)))
        doubt_ids(sheet, times, "id", sheet.kept)
        assert ["240 rows have 80 values" in note for note in sheet.notes] == [True] * warned


def test_cases_that_last_long_are_known_by_their_first_step(sheet_of):
    rows = [(case, step) for step in ("register", "check", "pay") for case in range(8)]
    sheet = sheet_of(table("case:name,activity", rows))
    doubt_ids(sheet, np.arange(24), "id", sheet.kept)
    assert "24 rows have 8 values" in sheet.notes[0]


def test_either_of_two_columns_of_one_name_can_be_chosen(sheet_of):
    with pytest.raises(InputError, match=r'"start": "Time".*"start": "Time 2"'):
        sheet_of("Time,Time\n1,2\n").find("start", ["time"])
    for name, value in [("Time", 1), ("Time 2", 2)]:
        sheet = sheet_of("Time,Time\n1,2\n", columns={"start": name})
        assert sheet.numbers(sheet.find("start")) == [value]


def test_a_column_of_kinds_is_told_from_bands_and_from_chance(sheet_of):
    rng = np.random.default_rng(0)
    measures = rng.choice(["wait", "cost"], 200)
    values = rng.gamma(4, np.where(measures == "wait", 1, 6))
    columns = {"band": np.where(values > 9, "long", "short"), "site": rng.choice(["N", "S"], 200)}
    sheet = sheet_of(table("value,band,site", zip(values, *columns.values(), strict=True)))
    assert splitting_column(sheet, values) is None
    sheet = sheet_of(table("value,measure", zip(values, measures, strict=True)))
    sheet.find("value")
    assert f"'cost' {values[measures == 'cost'].mean():.4g}" in reading_notes(sheet)[0]


def test_a_later_header_that_differs_is_never_silent(sheet_of):
    def checked(second):
        sheet = sheet_of(f"time,calls,aht\n9:00,1,200\n9:30,2,210\n{second}\n9:00,3,4\n9:30,5,6\n")
        sheet.find("time"), sheet.find("calls")
        sheet.check()
        return sheet.notes

    with pytest.raises(InputError, match="row 4 is the header of another table, with 'aht'"):
        checked("time,aht,calls")
    assert "'chats' in place of 'calls'" in checked("time,chats,aht")[0]
    assert not checked("time,Calls,unused")


def test_a_better_word_in_a_longer_name_is_pointed_out(sheet_of):
    sheet = sheet_of("Missed,Abandoned by caller\n1,4\n0,5\n")
    assert sheet.find("lost", ["abandoned", "missed"], holds="count") == "Missed"
    assert "'Abandoned by caller' fits too" in sheet.notes[0]
    sheet.use("other", "Abandoned by caller")
    assert not sheet.notes


def test_degrees_with_an_exponent(column_of):
    sheet = column_of("POINT (5e-05 51.5)", "(-1.5E-4, 9.25)")
    assert sheet.positions("x").tolist() == [[0.00005, 51.5], [9.25, -0.00015]]
