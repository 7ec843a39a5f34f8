"""Builds a railway from a published timetable, which says nothing of tracks.

gtfs, digitraffic, sheet -> source -> routes -> draft <- osm_survey, corrections, renewal
draft -> portions -> names -> passing_times -> corridor -> lines -> loops -> ties -> platforms -> building

`inference` runs these in turn. None of them is public.
"""
