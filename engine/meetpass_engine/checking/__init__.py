"""Checks plans and timetables in railway terms. It shares nothing with translation or search."""

from meetpass_engine.checking.checker import Checker
from meetpass_engine.checking.timetable import conflicts_by_date, timetable_conflicts
from meetpass_engine.checking.violation import Violation

__all__ = ["Checker", "Violation", "conflicts_by_date", "timetable_conflicts"]
