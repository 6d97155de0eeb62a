"""The automatic pilot's topics of `lineside plan`."""

from lineside_tools.systems.autopilot.planner import carpet, timetable

TOPICS = [carpet.carpet, timetable.timetable]
