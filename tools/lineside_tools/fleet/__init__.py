"""The boards of a sheet of sites, worked on together. docs/reference/fleet.md describes it."""
