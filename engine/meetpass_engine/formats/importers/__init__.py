"""Builds a railway from a published timetable, which says nothing of tracks.

gtfs, digitraffic -> source -> routes -> corridor -> lines -> platforms -> inference
"""
