"""Call logs and interval reports as systems export them. Every value is invented."""

import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from desim import InputError
from desim.cli.flags import as_flags
from desim.cli.options import Reading
from desim.io import read_sheet
from desim.models.callcenter.files import ROLES, read_files, read_records

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def read(tmp_path):
    """Read a case, or lines of text, with flags as a message gives them."""

    def run(lines, flags=""):
        path = CASES / lines if isinstance(lines, str) else tmp_path / "calls.csv"
        if not isinstance(lines, str):
            path.write_text("\n".join(lines) + "\n", "utf-8")
        parts = shlex.split(flags)
        given = {k[2:].replace("-", "_"): v for k, v in zip(parts[::2], parts[1::2], strict=True)}
        listed = {k: [v] for k, v in given.items() if k in ("columns", "outcomes") or "where" in k}
        sheet = read_sheet(path, Reading(**given | listed).options(ROLES))
        records = read_records(sheet, 20)
        assert len(records.day) + sheet.dropped.total() >= len(sheet)
        run.notes = as_flags(" ".join(sheet.notes))
        return records

    return run


def advice(text):
    """The flags with values that a message offers."""
    return re.findall(r"--[a-z-]+ (?:'[^']+'|\S+=\w+|min\b|s\b)", as_flags(str(text)))


def refusal(read, *arguments):
    with pytest.raises(InputError) as error:
        read(*arguments)
    return error.value


def summary(records):
    handle = np.nanmean(np.where(records.handle > 0, records.handle, np.nan))
    return records.is_log, records.calls.sum(), np.nansum(records.abandoned), round(handle)


@pytest.mark.parametrize(
    ("name", "flags", "right"),
    [
        ("a1_intervals.csv", "", (False, 800, 0, 300)),
        ("b1_released.csv", "", (True, 10, 0, 150)),
        ("b1_released.csv", "--where Direction=Inc", (True, 10, 0, 150)),
        ("b1_released.csv", "--where Direction=Out", (True, 2, 0, 180)),
        ("b2_genesys.csv", "", (True, 12, 2, 300)),
        ("c2_ranges.csv", "", (False, 80, 4, 240)),
        ("c4_asterisk.csv", "", (True, 6, 0, 121)),
        ("d1_pwc.csv", "", (True, 8, 1, 240)),
        ("d3_zero_service.csv", "", (True, 10, 0, 200)),
        (
            "d3_zero_service.csv",
            "--columns start=call_started,handle=service_length,wait=wait_length",
            (True, 10, 0, 200),
        ),
        ("f1_clock_change.csv", "--timezone Europe/London", (True, 3, 0, 300)),
    ],
)
def test_each_case_gives_its_right_value(read, name, flags, right):
    assert summary(read(name, flags)) == right
    assert re.match(r"Each row of \S+ is " + ("a call" if right[0] else "an interval"), read.notes)


def test_the_advice_on_an_unknown_outcome_works(read):
    assert summary(read("b3_other_word.csv"))[1:3] == (12, 2)
    lines = (CASES / "b3_other_word.csv").read_text().replace("Atendida", "Besvarad").splitlines()
    mapping, without = advice(refusal(read, lines))
    assert mapping == "--outcomes Besvarad=answered"
    assert summary(read(lines, mapping))[1:3] == (12, 2)
    assert read(lines, without).calls.sum() == 12
    assert "answered" in str(refusal(read, lines, "--outcomes Besvarad=answerd"))


def test_the_advice_in_notes_works(read):
    read("b1_released.csv")
    assert read("b1_released.csv", advice(read.notes)[0]).calls.sum() == 12
    read("d3_zero_service.csv")
    assert read("d3_zero_service.csv", advice(read.notes)[0]).abandoned.sum() == 1


def test_even_times_with_no_known_count_are_asked_about(read):
    lines = ["when,a,b", *(f"2024-06-17 {hour}:00,{hour},7" for hour in range(9, 13))]
    first, second, neither = advice(refusal(read, lines))
    assert (read(lines, first).calls.sum(), read(lines, second).calls.sum()) == (42, 28)
    assert read(lines, neither).is_log
    assert read([line[:-2] for line in lines]).calls.sum() == 42


def test_a_unit_is_checked_against_the_stamps_or_asked_about(read):
    rows = [f"2024-06-17 09:{m}:07,4,2024-06-17 09:{m + 4}:17" for m in (11, 23, 38)]
    assert summary(read(["start,talk,end", *rows]))[3] == 240
    lines = ["start,talk", *(row[:21] for row in rows)]
    minutes, seconds = advice(refusal(read, lines))
    assert (summary(read(lines, minutes))[3], summary(read(lines, seconds))[3]) == (240, 4)


def test_genesys_queue_performance(read):
    head = "Interval Start,Interval End,Queue Name,Offer,Answer,Answer %,Abandon,Abandon %,ASA,"
    head += "Avg Wait,Avg Handle,Avg Talk,Avg Hold,Avg ACW,Handle,Total Handle,Met SLA"
    rows = [
        f"6/17/24 9:{m} AM,6/17/24 9:59 AM,Sales,10,8,0.8,2,0.2,12000,15000,300000,200000,40000,"
        "60000,8,2400000,6"
        for m in ("00", "30")
    ]
    records = read([head, *rows])
    assert summary(records) == (False, 20, 4, 300)
    assert (records.wait.tolist(), records.on_time.sum()) == ([12, 12], 12)


def test_amazon_connect_metrics_and_contacts(read):
    head = "Queue,StartInterval,EndInterval,Contacts queued,Contacts handled incoming,"
    head += "Contacts handled outbound,Contacts abandoned,Average queue answer time,"
    head += "Average agent interaction time,Average after contact work time,"
    head += "Contacts answered in 20 seconds,Service level 20 seconds"
    rows = [
        f"Basic,2024-06-17T09:{m}:00.000+01:00,2024-06-17T10:00:00.000+01:00,10,9,4,1,15,200,40,7,70%"
        for m in ("00", "30")
    ]
    records = read([head, *rows])
    assert summary(records) == (False, 20, 2, 240)
    assert (records.wait[0], records.on_time[0], records.answered[0]) == (15, 7, 9)
    contact = (
        '{"ContactId": "%s", "InitiationMethod": "%s", "Agent": %s, "Queue": {"Name": "Basic", '
        '"EnqueueTimestamp": "2024-06-17T09:0%s:07Z", "Duration": 30}}'
    )
    agent = '{"Username": "ann", "AgentInteractionDuration": 200, "AfterContactWorkDuration": 40}'
    rows = [(1, "INBOUND", agent, 1), (2, "INBOUND", "null", 2), (3, "OUTBOUND", agent, 4)]
    records = read([contact % row for row in rows], "--timezone UTC")
    assert summary(records) == (True, 2, 1, 240)
    assert (records.agent.tolist(), records.wait.tolist()) == (["ann", ""], [30, 30])


def test_five9_call_log(read):
    head = "CALL ID,TIMESTAMP,CAMPAIGN,CALL TYPE,AGENT,DISPOSITION,CALL TIME,SKILL,"
    head += "QUEUE WAIT TIME,TALK TIME,AFTER CALL WORK TIME,CALLS,AGENT GROUP"
    rows = [
        '1,"Mon, 17 Jun 2024 09:01:07",Main,Inbound,ann,Sale,0:04:00,Help,0:00:10,180,60,1,A',
        '2,"Mon, 17 Jun 2024 09:02:11",Main,Inbound,[None],Abandon,00:01:00,Help,00:00:50,,,1,',
        '3,"Mon, 17 Jun 2024 09:07:30",Main,Manual,ann,No Answer,00:00:30,,,,,1,A',
    ]
    records = read([head, *rows])
    assert summary(records) == (True, 2, 1, 240)
    assert (records.type[0], records.group[0], records.wrap[0], records.wait[1]) == (
        "Help",
        "A",
        60,
        50,
    )


def test_avaya_split_summary(read):
    lines = [
        "Date:\t6/17/2024",
        "Split/Skill:\tSales",
        "Time\t\t\tAvg Speed Ans\tAvg Aban Time\tACD Calls\tAvg ACD Time\tAvg ACW Time\tAban Calls"
        "\tMax Delay\tExtn Out Calls\tAvg Extn Out Time\t% ACD Time\t% Ans Calls\tAvg Pos Staff",
        "Totals\t\t\t:12\t:40\t27\t3:20\t:40\t3\t1:10\t5\t1:00\t60\t90\t4",
        *(
            f"{start}\t-\t{end}\t:12\t:40\t9\t3:20\t:40\t1\t1:10\t5\t1:00\t60\t90\t4"
            for start, end in [("11:30", "12:00PM"), ("12:00", "12:30PM"), ("1:00", "1:30PM")]
        ),
    ]
    records = read(lines)
    assert summary(records) == (False, 30, 3, 240)
    assert (records.minute / 60).tolist() == [11.5, 12, 13]
    assert (records.wait[0], records.agents[0]) == (12, 4)
    assert records.day[0] == np.datetime64("2024-06-17").astype(int)


def test_asterisks_queue_log(read):
    lines = [
        "1718614800|NONE|NONE|NONE|QUEUESTART|",
        "1718614807|1718614800.1|help|NONE|ENTERQUEUE||5550100|1",
        "1718614810|1718614805.2|help|NONE|ENTERQUEUE||5550101|2",
        "1718614812|1718614800.1|help|SIP/1|RINGNOANSWER|5000",
        "1718614817|1718614800.1|help|SIP/2|CONNECT|10|1718614812.3|2",
        "1718614850|1718614805.2|help|NONE|ABANDON|1|2|40",
        "1718615017|1718614800.1|help|SIP/2|COMPLETECALLER|10|200|1",
    ]
    records = read(lines, "--timezone Europe/London")
    assert summary(records) == (True, 2, 1, 200)
    assert (records.wait.tolist(), records.agent[0], int(records.minute[0])) == (
        [10, 40],
        "SIP/2",
        600,
    )


def test_telephones_that_rang_for_one_call_are_one_call(read):
    legs = [("a", "01:00", 0, "NO ANSWER"), ("a", "01:15", 200, "ANSWERED")]
    legs += [("b", "03:07", 0, "NO ANSWER"), ("b", "03:07", 0, "NO ANSWER")]
    rows = [f"2024-06-17 09:{at},{talk + 10},{talk},{how},{id_}" for id_, at, talk, how in legs]
    lines = ["calldate,duration,billsec,disposition,uniqueid", *rows]
    records = read(lines)
    assert summary(records) == (True, 2, 1, 200)
    assert (records.wait.tolist(), records.minute[0]) == ([25, 10], 541)
    assert read(lines, advice(read.notes)[-1]).calls.sum() == 4


def test_a_duration_from_arrival_has_the_wait_taken_off(read):
    rows = ["2024-06-17 09:01:07,230,30,Answered", "2024-06-17 09:04:09,50,50,Abandoned"]
    assert summary(read(["start,duration,wait,status", *rows])) == (True, 2, 1, 200)


def test_hang_ups_stay_when_only_answers_have_a_wait(read):
    rows = ["2024-06-17 09:01:07,Y,30,200", "2024-06-17 09:04:09,N,0,0"]
    records = read(["start,answered,speed of answer,talk", *rows])
    assert summary(records) == (True, 2, 1, 200)
    assert np.isnan(records.wait[1])


def test_totals_of_time_become_means_and_rows_of_totals_go(read):
    volumes = {"9:00": 5, "9:30": 20, "10:00": 60}
    rows = [f"{at},{skill},{n},{200 * n}" for at, n in volumes.items() for skill in ("a", "Total")]
    assert summary(read(["Interval,Skill,Calls,Talk Time", *rows])) == (False, 85, 0, 200)


def test_days_without_dates(read):
    wide = read(["Time,Mon,Tue", "0900hrs,10,30", "0930hrs,20,40"])
    long = read(["Day,Time,Calls", "Mon,900,10", "Mon,930,20", "Tue,900,30", "Tue,930,40"])
    bare = read(["Time,Calls", "9:00,10", "9:30,20", "9:00,30", "9:30,40"])
    for records in (wide, long, bare):
        assert (records.day - records.day[0]).tolist() == [0, 0, 1, 1]
        assert (records.minute.tolist(), records.calls.tolist()) == (
            [540, 570] * 2,
            [10, 20, 30, 40],
        )


def test_unreadable_times_warn_and_then_refuse(read):
    good = [f"2024-06-17 09:{minute}:07,200,x" for minute in range(10, 18)]
    read(["start,talk,spare", *good, "soon,200,x"])
    assert re.search(r"Warning: left out 1 of 9 rows.*'soon'.*Columns not used: spare", read.notes)
    error = refusal(read, ["start,talk,spare", *good, *["soon,200,x"] * 9])
    assert "9 of 17 rows (53%) cannot be used" in str(error)


def test_the_banks_log(shared_data):
    sheet = read_sheet(shared_data / "calls" / "bank_log_1999_02.txt")
    records = read_records(sheet, 20)
    report = read_records(read_sheet(shared_data / "calls" / "bank_intervals_1999_02.csv"), 20)
    assert sheet.roles["start"] == "vru_exit"
    assert records.calls.sum() == pytest.approx(report.calls.sum(), rel=0.002)
    assert set(records.priority) == {0, 1, 2}


def test_a_column_for_each_interval(read):
    records = read(["Date,09:00,09:30,10:00", "2024-06-17,1,2,3", "2024-06-18,4,5,6"])
    assert records.calls[records.day == records.day.max()].tolist() == [4, 5, 6]
    assert np.unique(records.minute).tolist() == [540, 570, 600]


def test_bare_numbers_for_times(read):
    minutes = read(["Time,Calls", *(f"{480 + 30 * i},5" for i in range(8))])
    assert minutes.minute[:2].tolist() == [480, 510]
    assert "Read 690 in 'Time' as 11:30" in read.notes
    for count in (16, 48):
        error = refusal(read, ["Interval,Calls", *(f"{i + 1},5" for i in range(count))])
        assert "seems to number the intervals" in str(error)


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [("Exit_Reason", "AgentAnswered", "Abandoned"), ("Atendida", "Atendida", "Não atendida")],
)
def test_outcomes_are_known_by_their_cells(read, name, yes, no):
    rows = [f"2024-06-17 09:01:07,{yes},200", f"2024-06-17 09:04:09,{no},0"]
    assert summary(read([f"start,{name},talk", *rows])) == (True, 2, 1, 200)


def test_a_workbooks_summaries_and_copies_are_passed_over(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Agent", "Calls"])
    book.active.append(["Ann", 30])
    for title, day in [("Raw", 17), ("Cleaned", 17), ("Next", 18)]:
        page = book.create_sheet(title)
        page.append(["Start", "Talk"])
        for minute in range(30):
            page.append([f"2024-06-{day} 09:{minute:02}:07", 200 + minute])
    for row in (["Case", "Created"], [1, "2024-06-17 09:00:07"]):
        (book["Cases"] if "Cases" in book else book.create_sheet("Cases")).append(row)
    book.save(tmp_path / "calls.xlsx")
    found = read_files(tmp_path / "calls.xlsx", None, 20)
    assert [len(part.day) for part in found.parts] == [30, 30]
    assert re.search(
        r"\[Cleaned\] repeats.*\[Sheet\] is not a table.*\[Cases\] is not", " ".join(found.notes)
    )


def test_outcomes_are_checked_against_the_handle_times(read):
    rows = ["01:07,Y,1,200,ann", "02:09,Y,0,200,bo", "04:01,N,0,0,"]
    lines = ["start,Answered (Y/N),Answered,talk,agent", *(f"2024-06-17 09:{r}" for r in rows)]
    assert summary(read(lines)) == (True, 3, 1, 200)
    read(lines, "--columns answered=Answered")
    assert "1 calls count as abandoned by 'Answered'" in read.notes


def test_rows_that_are_stages_of_a_call(read):
    stages = [("07", 12, 0), ("20", 200, 1)]
    rows = [f"{i},2024-06-17 09:0{i}:{at},{talk},{n}" for i in range(3) for at, talk, n in stages]
    assert summary(read(["call id,start,talk,Volume", *rows])) == (True, 3, 0, 200)
    lines = ["call id,start,talk,Stage", *rows]
    error = refusal(read, lines)
    assert "a stage of a call" in str(error)
    assert summary(read(lines, "--where Stage=1")) == (True, 3, 0, 200)
    assert read(lines, advice(error)[-1]).calls.sum() == 6


def test_days_are_never_merged_for_want_of_a_date(read):
    assert np.diff(read(["Day,Time,Talk", "1,9:01:07,200", "3,9:02:11,200"]).day) == 2
    parted = read(["Year,Month,Day,Time,Talk", "2024,1,31,9:01:07,200", "2024,2,1,9:02:11,200"])
    assert parted.day.astype("datetime64[D]").astype(str).tolist() == ["2024-01-31", "2024-02-01"]
    error = refusal(read, ["Date,Time,Talk", "3 mars,9:01:07,200", "4 mars,9:02:11,200"])
    assert "no date that can be read (first in row 2, where 'Date' has '3 mars')" in str(error)


def test_call_seconds_are_no_volume_and_actuals_come_before_forecasts(read):
    rows = ["2024-06-17 09:01:07,100", "2024-06-17 09:04:09,300"]
    assert summary(read(["start,Call_Seconds (s)", *rows])) == (True, 2, 0, 200)
    head = "Interval,Forecast Calls,Actual Calls,Forecast AHT,Actual AHT"
    assert summary(read([head, "9:00,1,10,100,200", "9:30,2,20,100,200"])) == (False, 30, 0, 200)


def test_a_column_of_minutes_completes_the_hour(read):
    records = read(["date,hour,minute,calls", *(f"2024-03-11,9,{m},7" for m in (0, 15, 30))])
    assert records.minute.tolist() == [540, 555, 570]


@pytest.mark.parametrize(
    ("header", "answered", "abandoned"),
    [
        ("Hora,Status,Tempo de espera,Tempo de atendimento", "Atendida", "Não atendida"),
        ("Hora,Estado,Espera,Tiempo de conversación", "Contestada", "Sin respuesta"),
        ("Uhrzeit,Status,Wartezeit,Gesprächsdauer", "angenommen", "verpasst"),
        ("Heure,Statut,Attente,Temps de traitement", "Répondu", "Perdu"),
        ("start_time,status,inqueue,agent_time", "answered", "abandoned"),
        ("time,status,queue_seconds,talk_seconds", "ans", "abn"),
        ("time,status,hold_time,talk_time", "answered", "abandoned"),
        ("time,outcome,delay,avg_service", "Served", "Reneged"),
        ("time,Dropped,Seconds to Answer,Connected Time", "0", "1"),
    ],
)
def test_other_words_for_the_same_log(read, header, answered, abandoned):
    records = read([header, f"09:00:07,{answered},12,300", f"09:04:31,{abandoned},40,0"])
    assert records.answered.tolist() == [1, 0]
    assert records.wait.tolist() == [12, 40]
    assert records.handle[0] == 300
    assert set(records.type) == {"calls"}


def test_times_with_dots_and_calls_with_no_agent(read):
    rows = ["2024-03-11,9.01.07,9.06.07,Al", "2024-03-11,9.04.31,9.05.01,"]
    records = read(["date,start time,end time,agent", *rows])
    assert records.minute.round().tolist() == [541, 545]
    assert records.answered.tolist() == [1, 0]


@pytest.mark.parametrize("name", ["Called Number", "Call Number", "call_mins"])
def test_other_numbers_are_no_volumes_and_a_flag_no_type(read, name):
    records = read([f"time,{name},Campaign", "09:01,80,YES", "09:04,91,NO"])
    assert records.calls.tolist() == [1, 1]
    assert set(records.type) == {"calls"}


def test_waits_that_are_all_zero_lose_no_calls(read):
    records = read(["time,status,QueueTime,talk", "09:00:07,completed,0,300", "09:04:31,busy,0,0"])
    assert records.abandoned.tolist() == [0, 1]
    assert np.isnan(records.wait).all()


def test_stamps_of_ringing_and_picking_up(read):
    stamps = ",".join(f"2024-03-11 09:{time}" for time in ("00:07", "00:19", "05:19"))
    records = read(["ring_time,pickup_time,hangup_time", stamps])
    assert (records.wait[0], records.handle[0]) == (12, 300)


def test_a_column_named_utc_is_not_taken_for_local_time(read):
    alone = ["datetime (UTC),talk", "2024-03-11 09:00:00,300"]
    assert "is in UTC" in str(refusal(read, alone))
    assert read(alone, "--timezone Europe/Paris").minute[0] == 600
    both = ["datetime (UTC),datetime (tz),talk", "2024-03-11 09:00:00,2024-03-11 10:00:00,300"]
    assert read(both).minute[0] == 600


def test_a_status_with_a_longer_name_and_grouped_thousands(read):
    rows = [f'09:{i:02}:07,DONE_SUCCESSFUL,"1,1{i:02}"' for i in range(30)]
    rows += [f"10:{i:02}:31,NO_RESPONSE,{i}" for i in range(30)]
    records = read(["time,product_call_status,talk_sec", *rows])
    assert records.abandoned.sum() == 30
    assert records.handle[:30].tolist() == list(range(1100, 1130))


def test_months_one_below_another_keep_their_own_days(read):
    lines = ["Interval,2023-02-27,2023-02-28,Total,", "9:00,1,2,3,", "9:30,3,4,7,", "Total,4,6,10,"]
    lines += ["March,2023-03-01,2023-03-02,2023-03-03,Total", "9:00,5,6,7,18", "9:30,8,9,10,27"]
    records = read(["# Exported: 2023-04-01", *lines])
    days = records.day - np.datetime64("2023-02-27").astype(int)
    assert np.bincount(days, records.calls).tolist() == [4, 6, 13, 15, 17]
    assert "Warning" not in read.notes


def test_other_work_among_the_calls_is_pointed_out(read):
    kinds = ["Inbound Call", "Call Outbound", "Inbound Email", "Inbound Call", "Handle Case"]
    lines = ["Activity,Start", *(f"{kind},09:1{i}:07" for i, kind in enumerate(kinds))]
    read(lines)
    assert read(lines, advice(read.notes)[0]).calls.sum() == 2
    assert "Warning" not in read.notes


def test_the_lost_calls_are_those_that_make_the_sum(read):
    head = "Time,Inbound Calls,Accepted,Missed Calls,Abandoned in voicemail,Abandoned in queue"
    assert read([head, "9:00,20,16,1,0,4", "9:30,30,25,0,1,5"]).abandoned.tolist() == [4, 5]
    assert "Warning" not in read.notes
    read(["Time,Offered,Answered,Missed", "9:00,20,16,1", "9:30,30,20,0"])
    assert "do not add up: 50 in 'Offered', but 37" in read.notes


@pytest.mark.parametrize(
    ("name", "volumes", "warned"),
    [
        ("Site", {"North": 3, "South": 4}, ""),
        ("Site", {"North": 3, "South": 4, "Company": 7}, "One is the sum of the others"),
        ("Version", {"Forecast": 3, "Actual": 4}, "no parts of one whole"),
        ("Week", {"1": 3, "2": 4}, "Name the dates"),
        ("Site", {"North": 3, "North ": 4}, "no column tells them apart"),
    ],
)
def test_rows_of_one_interval_are_parts_of_it_or_are_doubted(read, name, volumes, warned):
    rows = [
        f"Mon,{hour}:00,{kind.strip()},{hour * calls}"
        for hour in (9, 10, 11)
        for kind, calls in volumes.items()
    ]
    assert read([f"Day,Time,{name},Calls", *rows]).calls.sum() == 30 * sum(volumes.values())
    assert warned in read.notes
    assert ("Warning" in read.notes) == bool(warned)


def test_reports_that_overlap_count_each_interval_once(read, tmp_path):
    rows = [f"2024-06-{17 + i // 24} {i % 24:02}:00,{10 + i}" for i in range(72)]
    assert read(["Interval,Calls", *rows, *rows[-3:]]).calls.sum() == sum(range(10, 82))
    for name, part in [("a.csv", rows[:48]), ("b.csv", rows[24:])]:
        (tmp_path / name).write_text("\n".join(["Interval,Calls", *part]))
    found = read_files([tmp_path / "a.csv", tmp_path / "b.csv"], None, 20)
    assert sum(part.calls.sum() for part in found.parts) == sum(range(10, 82))
