"""The helpers that tests and benchmarks share. Each railway system's are in its own subpackage."""
