"""The railway: its network, timetable, rules, live situation and revised timetable."""
