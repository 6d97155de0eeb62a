"""Reading audio for `lineside decode`. Start at `lineside_tools.recording`."""
