"""The tools of traffic regulation."""
