import datetime as dt
import gc
import sys
from dataclasses import replace

import pytest

from benchmarks import imports
from meetpass_engine.railway.railway import Railway
from tests.support.gtfs import imported, tables, write_zip

TRIPS = {"U": "A 8:00, B 8:03", "V": "B 8:00, A 8:03"}


@pytest.mark.parametrize(("lines", "status"), [(2, 0), (1, 1)])
def test_the_benchmark_fails_where_the_inferred_railway_is_too_small(
    tmp_path, monkeypatch, capsys, lines, status
):
    result = imported(tmp_path, TRIPS)
    network = result.railway.network
    network = replace(network, sections=(replace(network.sections[0], tracks=lines),))
    result = replace(result, railway=Railway(network, result.railway.trains))
    (tmp_path / "gtfs").mkdir()
    write_zip(tmp_path / "gtfs" / "feed.zip", tables(TRIPS))
    monkeypatch.setattr(imports, "DATA", tmp_path)
    monkeypatch.setattr(imports, "CASES", {"Meet": ("feed.zip", dt.date(2025, 3, 4))})
    monkeypatch.setattr(imports, "infer_railway", lambda *_, **__: result)
    monkeypatch.setattr(gc, "disable", lambda: None)
    monkeypatch.setattr(sys, "argv", ["imports", "--quick"])
    assert imports.main() == status
    printed = capsys.readouterr().out
    assert [fault in printed for fault in ("Meet: it has conflicts", "Meet: too few")] == [bool(status)] * 2
