"""The tables `[linux]`, `[maintenance]` and `[telemetry]` of a board file, and the links that they name."""
