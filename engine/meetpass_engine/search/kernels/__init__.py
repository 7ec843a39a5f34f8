"""The compiled core of the search. `schedule.Schedule` is its face in Python."""
