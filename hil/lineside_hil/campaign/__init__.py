"""Fault campaigns: each fault that a scenario's boards can have, in a run of its own."""
