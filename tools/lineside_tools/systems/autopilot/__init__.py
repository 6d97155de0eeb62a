"""The tools of the automatic pilot."""
