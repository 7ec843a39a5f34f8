import csv
import io

import openpyxl
from hypothesis import example, given, settings
from hypothesis import strategies as st

from meetpass_engine.formats.spreadsheets import Sheet, csv_bytes, workbook_bytes


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.text(st.sampled_from("=+-@\t\r\n\x00 ,;\"'a1ø\u200d"), max_size=6))
@example("a\r=1")
@example("ශ්\u200dරී")
def test_text_stays_one_cell_of_text(text):
    sheet = Sheet("One", {"text": 10, "number": 10}, [(f"{text}x", -1.5)])
    plain = "".join(" " if letter < " " else letter for letter in f"{text}x")
    _, (cell, number) = csv.reader(io.StringIO(csv_bytes(sheet).decode(), newline=""))
    assert (cell, number) == (f"'{plain}" if plain.lstrip()[0] in "=+-@" else plain, "-1.5")
    cell, number = openpyxl.load_workbook(io.BytesIO(workbook_bytes([sheet]))).active[2]
    assert (cell.value, cell.data_type, number.value) == (plain, "s", -1.5)
