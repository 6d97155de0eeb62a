"""Where boards run: on a bench, on a real kernel's drivers, or alone with no plant."""
