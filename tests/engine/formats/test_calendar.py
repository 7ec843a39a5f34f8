import datetime as dt

from meetpass_engine.checking import conflicts_by_date
from meetpass_engine.formats.calendar import distinct_dates, service_period
from tests.support.railway_files import NETWORK, load


def railway(folder, *days):
    rows = "".join(f"T{n},B,,7:00,{cell}\nT{n},C,7:10,,\n" for n, cell in enumerate(days))
    return load(
        folder, NETWORK[: NETWORK.index("[[connections]]")], "train,station,arrival,departure,days\n" + rows
    )


def test_one_day_stands_for_a_daily_timetable(tmp_path):
    daily = railway(tmp_path, "", "daily")
    assert (len(distinct_dates(daily)), service_period(daily)) == (1, None)


def test_each_kind_of_day_is_seen_after_each_kind_of_night(tmp_path):
    dates = distinct_dates(railway(tmp_path, "Mon-Fri", "Sat-Sun", "2031-07-02"))
    special = {dt.date(2031, 7, 2), dt.date(2031, 7, 3)}
    assert special < set(dates)
    # A weekday after the weekend and after a weekday, and the same two for the weekend.
    assert len(dates) == len(special) + 4
    assert {0, 5, 6} < {date.weekday() for date in dates}


def test_the_service_period_is_from_the_first_train_to_the_last(tmp_path):
    period = service_period(railway(tmp_path, "Mon 2025-03-01..2025-03-30", "2025-03-05"))
    assert period == (dt.date(2025, 3, 3), dt.date(2025, 3, 24))


def test_a_train_that_runs_only_in_the_middle_of_a_long_closure_is_seen_there(tmp_path):
    # From a Tuesday to the Thursday of the week after, so the 8th is the one Saturday within it.
    closure = '[[unavailable]]\nfrom = "B"\nto = "C"\nstart = 2025-03-04T00:00:00\nend = 2025-03-13T00:00:00'
    network = NETWORK[: NETWORK.index("[[connections]]")] + closure
    saturdays = load(tmp_path, network, "train,station,arrival,departure,days\nU,B,,7:00,Sat\nU,C,7:10,,")
    conflicts = conflicts_by_date(saturdays, distinct_dates(saturdays))
    assert [date for date, found in conflicts.items() if found] == [dt.date(2025, 3, 8)]
