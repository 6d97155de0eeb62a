"""The kinds of table. Each is a module with a function `table`, and a marker names it."""
