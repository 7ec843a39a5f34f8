"""Timetables as railways keep them. Ash to Dale is one line, and Pier is on a spur from Birk."""

import contextlib
import datetime as dt
import io
from itertools import zip_longest
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.errors import InputError
from meetpass_engine.formats._cells import format_time
from meetpass_engine.formats._days import format_days, parse_days
from meetpass_engine.formats.importers.inference import infer_railway
from meetpass_engine.formats.importers.sheet import read_sheet
from tests.support.railway_files import load

NETWORK = """timezone = "Europe/Oslo"
categories = { express = { weight = 3 } }
stations = [{ id = "Ash" }, { id = "Birk" }, { id = "Croft" }, { id = "Dale" }, { id = "Pier" }]
sections = [
    { from = "Ash", to = "Birk" }, { from = "Birk", to = "Croft" },
    { from = "Croft", to = "Dale" }, { from = "Birk", to = "Pier" },
]
"""
STOPPING, FAST = (
    "Ash 08:00, Birk 08:10-08:12, Croft 08:22, Dale 08:32",
    "Ash 09:00, (Birk 09:08), Croft 09:16",
)
BOTH = {"1": STOPPING, "3": FAST}
DOWN = """Station,,1,3
Ash,dep,08:00,09:00
Birk,arr,08:10,|
Birk,dep,08:12,|
Croft,,08:22,09:16
Dale,arr,08:32,..
"""
BACK = "Dale 10:00, Croft 10:10, Birk 10:20-10:23, Ash 10:33"
UP = "Train,2\nDale,10:00\nCroft,10:10\nBirk arr,10:20\nBirk dep,10:23\nAsh,10:33\n"
LIST = "train,station,arr,dep\n"


def told(folder, timetable):
    """Each train's calls, with its passes in brackets, under its id and any days."""
    railway, trains = load(folder, NETWORK, timetable), {}
    for train in railway.trains:
        run, calls = railway.make_run(train, dt.date(2025, 1, 6)), []
        for call in run.calls:
            times = dict.fromkeys(format_time((time + 3600) % 86_400) for time in (call.first, call.last))
            form = {"pass": "({})", "operational": "[{}]"}.get(call.stop, "{}")
            calls.append(form.format(f"{call.station} {'-'.join(times)}"))
        trains[f"{train.id} {format_days(train.days)}".strip()] = ", ".join(calls)
    return trains


def turned(text):
    return "\n".join(map(",".join, zip_longest(*(row.split(",") for row in text.splitlines()), fillvalue="")))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for row in text.splitlines():
            cells = row.split(",")
            sheet.append(
                [int(c) if c.isdecimal() else dt.time.fromisoformat(c) if c[2:3] == ":" else c for c in cells]
            )
    book.save(data := io.BytesIO())
    return data.getvalue()


FORMS = {
    "stations down": DOWN,
    "stations across": turned(DOWN),
    "titled": "Valley line\n\n" + DOWN,
    "titled, across": "Valley line\n\n" + turned(DOWN),
    "semicolons": DOWN.replace(",", ";"),
    "workbook": workbook(Down=DOWN),
    "merged names": DOWN.replace("Birk,dep", ",dep"),
    "no marks": ",1,3\nAsh,0800,0900\nBirk,0810,\nBirk,0812,\nCroft,0822,0916\nDale,0832,",
    "marks in names": "Train no.,1,3\nAsh d,8.00,9.00\nBirk (arr),8.10\nBirk (dep),8.12\n"
    "Croft,8.22,9.16\nDale a,8.32",
    "distances": "km,Station,1,3\n0.00,Ash,08:00,09:00\n10.20,Birk,08:10\n,,08:12\n"
    "20.45,Croft,08:22,09:16\n23.10,Dale,08:32",
    "two columns each": ",1,,3,\n,arr,dep,arr,dep\nAsh,,08:00,,09:00\nBirk,08:10,08:12\n"
    "Croft,08:22,08:22,09:16\nDale,08:32",
    "another branch": DOWN.replace("Croft,", "Pier,,|,|\nCroft,"),
    "a gap": DOWN.replace("Croft,", "\nCroft,"),
    "continued": DOWN.replace("Dale,", "\nStation,,1\nCroft,dep,08:22\nDale,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_is_read(tmp_path, form):
    assert told(tmp_path, FORMS[form]) == BOTH


@pytest.mark.parametrize(
    "timetable",
    [
        f"Down\n{DOWN}\nUp\n{UP.replace('Train,2', 'Train,,2').replace(',10:', ',,10:')}",
        workbook(Down=DOWN, Up=UP, Notes="Valid until further notice"),
        workbook(
            Timetable=turned(DOWN), Up=LIST + "2,Dale,,10:00\n2,Croft,10:10\n2,Birk,10:20,10:23\n2,Ash,10:33"
        ),
        "1,3,Station,2\n08:00,09:00,Ash,10:33\n08:10,,Birk,10:23\n08:12,,Birk,10:20\n"
        "08:22,09:16,Croft,10:10\n08:32,,Dale,10:00",
    ],
    ids=["two tables", "two sheets", "a matrix and a list", "read upwards"],
)
def test_both_directions_are_read(tmp_path, timetable):
    assert told(tmp_path, timetable) == BOTH | {"2": BACK}


@pytest.mark.parametrize(
    ("timetable", "days"),
    [
        (DOWN.replace("Ash,", "Days,,SX,SO\nAsh,"), ["Mon-Fri", "Sat"]),
        (turned(DOWN.replace("Ash,", ",,SX,\nAsh,")), ["Mon-Fri", ""]),
        (DOWN.replace("1,3", "1 SX,3†") + "\n† Runs on Sundays only", ["Mon-Fri", "Sun"]),
        (DOWN + "Notes,,a,b\n\na,Not Saturdays\nb = Has a buffet", ["Mon-Fri Sun", ""]),
        (
            "Valley line: Mondays to Fridays\n" + DOWN.replace("Ash,", "Days,,,FX\nAsh,"),
            ["Mon-Fri", "Mon-Thu"],
        ),
        (workbook(Saturdays=DOWN), ["Sat", "Sat"]),
    ],
)
def test_days_come_from_codes_footnotes_and_titles(tmp_path, timetable, days):
    assert told(tmp_path, timetable) == {
        f"{train} {on}".strip(): BOTH[train] for train, on in zip(BOTH, days, strict=True)
    }


@pytest.mark.parametrize(
    ("code", "days"),
    [
        ("SX", "Mon-Fri"),
        ("SuO", "Sun"),
        ("MSX", "Tue-Fri"),
        ("TThO", "Tue Thu"),
        ("MO TO FR", "Mon-Fri"),
        ("MO-WE", "Mon-Wed"),
    ],
)
def test_a_working_timetables_days(code, days):
    assert format_days(parse_days(code)) == days


def test_footnotes_on_times_categories_and_platforms(tmp_path):
    text = (
        "Station,1\nType,Express\nAsh,08:00\nPlatform,2\nBirk,08:10a\nCroft,08:20*\nDale,08x30\n"
        "a Passing time\n* Stops for staff only"
    )
    assert told(tmp_path, text) == {"1": "Ash 08:00, (Birk 08:10), [Croft 08:20], Dale 08:30"}
    (train,) = load(tmp_path, NETWORK, text).trains
    assert (train.category, train.calls[0].track) == ("express", "2")


@pytest.mark.parametrize(
    ("rows", "middle"),
    [
        ("train,station,arr,dep\n1,Ash,|,08:00\n1,Birk,|,|\n1,Croft,08:20,|", "(Birk 08:10)"),
        ("train,station,arr,pass,dep\n1,Ash,,,08:00\n1,Birk,,08:14,\n1,Croft,08:20,,", "(Birk 08:14)"),
        ("train,station,arr,dep,pass\n1,Ash,,08:00,no\n1,Birk,,08:14,yes\n1,Croft,08:20", "(Birk 08:14)"),
        ("train,station,arr,dep\n1,Ash,..,08 00\n1,Birk,..,08/13½\n1,Croft,0820,..", "(Birk 08:13:30)"),
        (
            "train,station,arr,dep,block\n1,Ash,,0800,7\n1,Birk,08:09½,0811H\n1,Croft,8 20",
            "Birk 08:09:30-08:11:30",
        ),
    ],
    ids=["bars", "pass column", "pass flag", "oblique", "half minutes"],
)
def test_passes_and_working_times_in_a_list(tmp_path, rows, middle):
    assert told(tmp_path, rows) == {"1": f"Ash 08:00, {middle}, Croft 08:20"}


def test_no_sheet_with_times_is_passed_over_in_silence(tmp_path, caplog):
    sheets = {"Draft": DOWN.replace("08:32", "08:35"), "Timetable": DOWN, "Buses": "Route,7\nMarket,08:00"}
    assert told(tmp_path, workbook(**sheets)) == BOTH
    assert "sheet 'Draft' is not read, since 'Timetable' has its train 1 too" in caplog.text
    assert "sheet 'Buses' has times, but no columns or stations that are known" in caplog.text


@pytest.mark.parametrize(
    ("timetable", "cause"),
    [
        (DOWN.replace("Croft", "Kroft"), "row 5, column C: unknown station 'Kroft'; did you mean 'Croft'"),
        (DOWN.replace("Ash", "Ahs"), "row 2, column C: unknown station 'Ahs'"),
        (turned(DOWN.replace("08:22", "08:62")), "row 3, column E: departure: there is no such time"),
        (
            workbook(Down=DOWN, Up=UP.replace("10:10", "ten")),
            "sheet 'Up', row 3, column B: departure: 'ten' is not",
        ),
        (DOWN.replace("08:22", "8:22q"), "'8:22q' is not a time of day"),
        (DOWN.replace(",1,3", ",1,"), "row 2, column D: these times have no train number"),
        (DOWN.replace("Ash,", "Notes,,§\nAsh,"), "train 1 has the mark '§', which no footnote explains"),
        (DOWN.replace("1,3", "1*,3") + "* School days in summer", "is about days, but is not understood"),
        (workbook(One=DOWN, Two=DOWN), "the sheets 'One' and 'Two' each hold a timetable with train 1"),
        (
            "train,station,arr,pass,dep\n1,Ash,,,8:00\n1,Birk,8:10,8:11",
            "row 3: it has both a passing time and an",
        ),
        ("Stop,1\nNorth,08:00\nSouth,08:10", "nor is it a matrix with the network's stations"),
    ],
    ids=lambda value: value if "\n" not in str(value) and isinstance(value, str) else "",
)
def test_a_refusal_names_the_cell_and_the_cause(tmp_path, timetable, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, NETWORK, timetable)


@settings(max_examples=150)
@given(st.sampled_from([form for form in FORMS.values() if isinstance(form, str)]), st.data())
def test_a_damaged_matrix_is_read_or_refused(tmp_path_factory, text, data):
    at = data.draw(st.integers(0, len(text)))
    damaged = (
        text[:at]
        + data.draw(st.text("019:,|\n adSX*", max_size=4))
        + text[at + data.draw(st.integers(0, 12)) :]
    )
    with contextlib.suppress(InputError):
        for run in load(tmp_path_factory.getbasetemp(), NETWORK, damaged).runs_on(dt.date(2025, 3, 4)):
            times = [time for call in run.calls for time in (call.first, call.last)]
            assert times == sorted(times)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "another branch"])
def test_a_sheet_alone_gives_a_railway(tmp_path, form):
    path = tmp_path / "sheet"
    path.write_bytes(FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode())
    railway = infer_railway(read_sheet(path, ZoneInfo("Europe/Oslo"))).railway
    assert [section.name for section in railway.network.sections] == ["Ash-Birk", "Birk-Croft", "Croft-Dale"]
    assert [(train.id, len(train.calls), train.clock) for train in railway.trains] == [
        ("1", 4, "station"),
        ("3", 3, "station"),
    ]


def test_a_list_alone_keeps_its_tracks_and_says_what_it_leaves(tmp_path):
    (tmp_path / "sheet").write_text(
        "train,station,arr,dep,track,weight\n1,A/B,,8:00,2b,3\n1,C,8:10\n2,c,,8:10\n2,a/b,8:20"
    )
    result = infer_railway(read_sheet(tmp_path / "sheet", ZoneInfo("UTC")))
    assert {s.id: [track.id for track in s.tracks] for s in result.railway.network.stations} == {
        "A-B": ["2b"],
        "C": ["1", "2"],
    }
    assert "Did not carry over weight; put them in timetable.csv" in result.summary
