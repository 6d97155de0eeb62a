"""Reading audio for `lineside decode`. Start at `lineside_tools.audio.recording`."""
