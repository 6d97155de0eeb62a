"""The tools of a small system that is not shipped: a siding. It uses only the public API."""
