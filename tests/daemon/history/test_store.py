"""A day in format 1, written out here, so that a change to the model cannot quietly orphan stored days."""

import contextlib
import sqlite3
import zlib

from meetpass.history.report import Report
from meetpass.history.store import DayStore
from meetpass.history.tallies import Counting
from tests.support.history import rows
from tests.support.railway import DATE, at

SCHEMA = """
CREATE TABLE parts (name TEXT PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE runs (train TEXT PRIMARY KEY, start INTEGER, end INTEGER, body BLOB NOT NULL);
CREATE TABLE entries (key TEXT NOT NULL UNIQUE, time INTEGER, body BLOB NOT NULL);
CREATE TABLE spells (start INTEGER PRIMARY KEY, end INTEGER NOT NULL);
PRAGMA user_version = 1;
"""
LAYOUT = (
    '["Europe/Oslo",{"A":["Ås",2],"B":["B",1]},[["A","B",1]],[["A-B","Ås-B","Lines",["A","B"],[0,1]]],[]]'
)
NOTICES = f'[["closure","c",["A","B"],null,{at(0)},{at(7)},"Ås-B","closed: Elk"]]'
REASON = '["closure","A-B is closed","c",null,null,""]'
RUN = f"""["U","2025-03-04","local",[
    ["A","passenger",null,[{at(0)},{at(7)},true,false,[[{at(0)},{at(7)},{REASON},{REASON}]],""],"1",false],
    ["B","passenger",[{at(10)},{at(19)},true,false,[],"Leaves"],null,null,false]
],false,""]"""
ENTRY = f'[{at(0)},"north desk","desk","closure","Ås-B is closed","accepted",null]'


def test_a_day_in_format_1_is_read(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "2025-03-04.sqlite", isolation_level=None)) as file:
        file.executescript(SCHEMA)
        for table, *cells, body in (
            ("parts", "layout", LAYOUT),
            ("parts", "notices", NOTICES),
            ("runs", "U", at(0), at(19), RUN),
            ("entries", "k", at(0), ENTRY),
        ):
            marks = "?, " * len(cells)
            file.execute(f"INSERT INTO {table} VALUES ({marks}?)", (*cells, zlib.compress(body.encode())))
    report = Report(Counting(300), at(60))
    report.add(DayStore(tmp_path).day(DATE))
    tables = report.tables()
    assert [(row["station"], row["cause"], row["delay_min"]) for row in rows(tables["delays"])] == [
        ("Ås", "Ås-B closed: Elk", 7),
        ("B", "Leaves", 2),
    ]
    assert [row["author"] for row in rows(tables["logbook"])] == ["north desk"]
