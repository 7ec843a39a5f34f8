"""From a railway and its situation to a problem, and from a plan back to a revised timetable."""
