import contextlib
import datetime as dt
import io
import unicodedata
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.errors import InputError
from meetpass_engine.formats._days import days_of, format_days, parse_days
from meetpass_engine.formats.timetable_file import timetable_text
from meetpass_engine.railway.timetable import Call, Days
from tests.support.railway_files import NETWORK, TIMETABLE, contents, load

HEADER, *ROWS = TIMETABLE.splitlines()
PLAIN_NETWORK = NETWORK[: NETWORK.index("[[connections]]")]


def trains(folder, timetable, network=PLAIN_NETWORK):
    return contents(load(folder, network, timetable))[1]


def problems(folder, timetable):
    with pytest.raises(InputError) as refusal:
        load(folder, PLAIN_NETWORK, timetable)
    return [problem.replace(f"{folder}/", "") for problem in refusal.value.problems]


def with_times(write):
    """The timetable with each time rewritten from its hours and minutes."""
    rows = [row.split(",") for row in ROWS]
    cells = [[*row[:2], *(time and write(*map(int, time.split(":"))) for time in row[2:])] for row in rows]
    return [HEADER.split(","), *cells]


def as_csv(rows):
    return "\n".join(";".join(map(str, row)) for row in rows)


def as_workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append([101 if cell == "101" else cell for cell in row])
    book.save(data := io.BytesIO())
    return data.getvalue()


SAVED = {
    **{name: TIMETABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")},
    **{name: TIMETABLE.encode(name) for name in ("cp1252", "cp850", "mac-roman")},
    "decomposed accents": unicodedata.normalize("NFD", TIMETABLE),
    "windows lines": TIMETABLE.replace("\n", "\r\n"),
    "old mac lines": TIMETABLE.replace("\n", "\r"),
    "semicolons": "sep=;\n" + TIMETABLE.replace(",", ";"),
    "tabs": TIMETABLE.replace(",", "\t"),
    "spaces": TIMETABLE.replace(",", "\u00a0, "),
    "quotes": "\n".join('"' + row.replace(",", '","') + '"' for row in (HEADER, *ROWS)),
    "header case": TIMETABLE.replace(HEADER, "Train No.,STATION,Arr,Departure time"),
    "title": "Winter timetable, by station; draft\n,,,\n" + TIMETABLE.replace("N2,C", "\n,,,\nN2,C"),
    "repeated header": TIMETABLE.replace("N2,C", f"{HEADER}\n# night train\nN2,C"),
    "comment with commas": TIMETABLE.replace("N2,C", "# on Mon, Tue, Wed, Thu, Fri\nN2,C"),
    "comment that names the columns": f"# {HEADER}\n{TIMETABLE}",
    "empty columns": "\n".join(f",{row},," for row in (HEADER, *ROWS)),
    "own column": TIMETABLE.replace(HEADER, f"{HEADER},notes").replace("07:17", '07:17,"two\nlines"'),
    "101.0": TIMETABLE.replace("101", "101.0"),
    "merged cells": TIMETABLE.replace("101,B", ",B").replace("101,C", ",C"),
    "interleaved": "\n".join([HEADER, *(ROWS[index] for index in (0, 3, 1, 4, 2, 5))]),
    "names and case": TIMETABLE.replace(",B,", ",bjørkly,").replace(",C,", ",c,").replace("N2,Ås", "n2,ÅS"),
    "dashes": TIMETABLE.replace(",,", ",-,").replace(",\n", ",–\n"),
    "7:05": as_csv(with_times(lambda h, m: f"{h % 24}:{m:02}")),
    "07.05": as_csv(with_times(lambda h, m: f"{h:02}.{m:02}")),
    "7h05": as_csv(with_times(lambda h, m: f"{h}h{m:02}")),
    "0705": as_csv(with_times(lambda h, m: f"{h % 24:02}{m:02}")),
    "7:05:00 AM": as_csv(with_times(lambda h, m: f"{h % 12 or 12}:{m:02}:00 {'AP'[h % 24 // 12]}M")),
    "00:10+1": as_csv(with_times(lambda h, m: f"{h % 24:02}:{m:02}" + "+1" * (h // 24))),
    "1900": as_csv(with_times(lambda h, m: "01.01.1900 " * (h // 24) + f"{h % 24:02}:{m:02}")),
    "fractions": as_csv(with_times(lambda h, m: f"{h / 24 + m / 1440:.9g}".replace(".", ","))),
    "xlsx text": as_workbook([["Title"], [], *with_times(lambda h, m: f"{h}:{m:02}")]),
    "xlsx times": as_workbook([["Notes"]], with_times(lambda h, m: dt.time(h % 24, m))),
    "xlsx durations": as_workbook(with_times(lambda h, m: dt.timedelta(hours=h, minutes=m))),
    "xlsx fractions": as_workbook(with_times(lambda h, m: h / 24 + m / 1440)),
    "xlsx 7.3": as_workbook(with_times(lambda h, m: h + m / 100)),
}


@pytest.mark.parametrize("name", SAVED)
def test_it_is_read_as_people_save_it(tmp_path, name):
    assert trains(tmp_path, SAVED[name]) == trains(tmp_path, TIMETABLE)


@pytest.mark.parametrize(("name", "code_page"), [("Řež", "cp1250"), ("Ось", "cp1251"), ("東京", "cp932")])
def test_station_names_tell_the_code_page(tmp_path, name, code_page):
    timetable = TIMETABLE.replace("Ås", name).encode(code_page)
    assert trains(tmp_path, timetable, PLAIN_NETWORK.replace("Ås", name))[0]["calls"][0]["station"] == name


def test_a_guessed_code_page_is_announced(tmp_path, caplog):
    assert trains(tmp_path, f"{HEADER}\nTåg,B,,7:00\nTåg,C,7:10,".encode("cp1252"))[0]["id"] == "Tåg"
    assert "read as Windows-1252" in caplog.text


def test_every_column_is_read_and_written(tmp_path):
    text = (
        f"{HEADER},stop,track,min_run_s,min_dwell_s,stop_id,stop_sequence,"
        "category,weight,speed_kmh,length_m,trip_id,route_id,days\n"
        "'=1+1,Ås,,07:05:30,,,,,q1,0,express,1.1250,90,200,t:1,r:1,Mon-Fri\n"
        "'=1+1,B,07:15,07:17,operational,2a,500,20,q2,35,,,,,,,\n"
        "'=1+1,C,07:30,,,,,,,,,,,,,,\n"
    )
    (train,) = load(tmp_path, PLAIN_NETWORK, text).trains
    assert (train.id, train.category, train.trip_id, train.route_id) == ("=1+1", "express", "t:1", "r:1")
    assert (train.weight, train.speed_kmh, train.length_m) == (1.125, 90, 200)
    assert train.days == Days(frozenset(range(5)))
    assert train.calls[0] == Call("Ås", None, 25_530, stop_id="q1", sequence=0)
    assert train.calls[1] == Call("B", 26_100, 26_220, "operational", "2a", 500, 20, "q2", 35)
    assert timetable_text([train]) == text


@pytest.mark.parametrize("heading", ["days", "service_days", "Operating days", "weekdays", "Days of week"])
def test_other_days_begin_another_train(tmp_path, heading):
    text = f"{HEADER},{heading}\nU,B,,7:00,Mon-Fri\nU,C,7:10,,\nU,B,,9:00,weekends\nU,C,9:10,,Sat Sun"
    railway = load(tmp_path, PLAIN_NETWORK, text)
    starts = [railway.runs_on(dt.date(2025, 3, day))[0].train.calls[0].departure_s for day in (7, 8)]
    assert starts == [7 * 3600, 9 * 3600]


@pytest.mark.parametrize("heading", ["Mon", "saturday", "start_date", "Valid to"])
def test_days_in_columns_of_their_own_are_not_taken_for_daily(tmp_path, heading):
    (problem,) = problems(tmp_path, f"{HEADER},{heading}\nU,B,,7:00,0\nU,C,7:10,,0")
    assert f"row 1: unknown column {heading!r}; give a train's days in one column 'days'" in problem


def test_a_stop_type_column_is_not_passed_over(tmp_path):
    text = f"{HEADER},stop_type\nU,Ås,,7:00,\nU,B,7:10,,pass\nU,C,7:20,,"
    assert load(tmp_path, PLAIN_NETWORK, text).trains[0].calls[1].stop == "pass"


def test_all_faults_come_at_once_with_row_and_nearest_name(tmp_path):
    text = (
        f"Title\n{HEADER},track,stop\n"
        "U,Bjorkly,,7:00\nU,C,7:61,\n"
        "V,B,,8:00,3\nV,C,7:50,,,pas\n"
        "W,B,,9:00\n"
        "X,,,9:00\n"
    )
    assert problems(tmp_path, text) == [
        "timetable.csv, row 3: unknown station 'Bjorkly'; did you mean 'Bjørkly'?",
        "timetable.csv, row 4: arrival: there is no such time as '7:61'",
        "timetable.csv, row 5: B has no track '3'; its tracks are 1, 2a",
        "timetable.csv, row 6: stop: 'pas' is not passenger, operational or pass; did you mean 'pass'?",
        "timetable.csv, row 6: arrival: 07:50 is before train V's previous time, 08:00; "
        "put its rows in running order, or write 31:50 for the next day",
        "timetable.csv, row 7: train W: a train needs at least two calls",
        "timetable.csv, row 8: it names no station",
    ]


def _bomb():
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(17 * 2**20))
    return data.getvalue()


REFUSED = {
    "no row names the columns": "",
    "it has no trains": HEADER,
    "did you mean 'departure'?": TIMETABLE.replace("departure", "depature"),
    "did you mean 'min_run_s'?": TIMETABLE.replace(HEADER, f"{HEADER},min_run"),
    "two columns give 'arrival'": TIMETABLE.replace(HEADER, f"{HEADER},Arr"),
    "'7.5' could mean more than one time": TIMETABLE.replace("07:05", "7.5"),
    "row 3: arrival: '7.155' could mean more": f"{HEADER}\nU,Ås,,7.05\nU,B,7.155,7.17\nU,C,7.30,",
    "is not a time of day": TIMETABLE.replace("07:05", "2025-03-04 07:05"),
    "could be thousands or a decimal": f"{HEADER},length_m\nU,B,,7:00,1.200\nU,C,7:10,",
    "could be day first or month first": f"{HEADER},days\nU,B,,7:00,01/02/2025\nU,C,7:10,",
    "did you mean 'tuesday'?": f"{HEADER},days\nU,B,,7:00,Teusday\nU,C,7:10,",
    "U already runs on Fridays, from row 2": f"{HEADER},days\nU,B,,7:00,1-5\nU,C,7:10\nU,B,,9:00,5\nU,C,9:10",
    "did you mean 'express'?": f"{HEADER},category\nU,B,,7:00,expres\nU,C,7:10,",
    "it can have only one": f"{HEADER},weight\nU,B,,7:00,1\nU,C,7:10,,2",
    "row 3: it has more cells than the header": TIMETABLE.replace("07:17", "07:17,5"),
    "row 3: a quote is opened and not closed": TIMETABLE.replace("101,B", '101,"B'),
    "line 7: this is not valid UTF-8": TIMETABLE.encode().replace("N2,Å".encode(), b"N2,\xc5"),
    "it is not a text file": b"\x00\x01\x02" * 50,
    "save it as .xlsx or CSV": b"\xd0\xcf\x11\xe0" + bytes(100),
    "it is cut short": SAVED["xlsx text"][:500],
    "as a zip bomb does": _bomb(),
    "a formula has no saved result": as_workbook(with_times(lambda h, m: f"=TIME({h},{m},0)")),
    "each hold a timetable": as_workbook(*[with_times(lambda h, m: f"{h}:{m:02}")] * 2),
    "more than the limit of 1,000,000 rows": HEADER + "\n" * 1_000_001,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(tmp_path, cause):
    first = problems(tmp_path, REFUSED[cause])[0]
    assert first.startswith("timetable.csv")
    assert cause in first


@settings(max_examples=60)
@given(
    st.integers(0, len(TIMETABLE)),
    st.integers(0, 6),
    st.text('019:.,;-+" \né=', max_size=5) | st.text(max_size=3),
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, place, length, inserted):
    text = TIMETABLE[:place] + inserted + TIMETABLE[place + length :]
    with contextlib.suppress(InputError):
        for run in load(tmp_path_factory.getbasetemp(), PLAIN_NETWORK, text).runs_on(dt.date(2025, 3, 4)):
            times = [time for call in run.calls for time in (call.first, call.last)]
            assert times == sorted(times)


@pytest.mark.parametrize(
    ("cell", "days_of_march"),
    [
        ("daily", range(3, 12)),
        ("Mon-Fri", [3, 4, 5, 6, 7, 10, 11]),
        ("MO – FR", [3, 4, 5, 6, 7, 10, 11]),
        ("1111100", [3, 4, 5, 6, 7, 10, 11]),
        ("Mon thru Wed", [3, 4, 5, 10, 11]),
        ("Mon..Wed", [3, 4, 5, 10, 11]),
        ("Mon- Wed", [3, 4, 5, 10, 11]),
        ("MoWeFr", [3, 5, 7, 10]),
        ("Weds", [5]),
        ("workdays", [3, 4, 5, 6, 7, 10, 11]),
        ("2025-03-04 through 2025-03-05", [4, 5]),
        ("67", [8, 9]),
        ("Sat-Mon", [3, 8, 9, 10]),
        ("Tues, Thursdays", [4, 6, 11]),
        ("2025-03-05 7.3.2025", [5, 7]),
        ("2025-03-09..", [9, 10, 11]),
        ("2025-03-04 to 2025-03-05", [4, 5]),
        ("Sun 2025-03-04", [4, 9]),
        ("weekdays ..2025-03-10 except Mon 2025-03-05..2025-03-06", [4, 7]),
        ("never", []),
    ],
)
def test_days(cell, days_of_march):
    days = parse_days(cell)
    assert [day for day in range(3, 12) if dt.date(2025, 3, day) in days] == list(days_of_march)


@settings(max_examples=60)
@given(st.sets(st.integers(0, 6)), st.sets(st.integers(0, 59), max_size=8))
def test_any_set_of_dates_survives_writing(weekdays, flipped):
    span = [dt.date(2025, 3, 1) + dt.timedelta(day) for day in range(-7, 67)]
    dates = {date for day, date in enumerate(span[7:67]) if (date.weekday() in weekdays) != (day in flipped)}
    days = parse_days(format_days(days_of(dates)))
    assert {date for date in span if date in days} == dates
