"""The commands that belong to no one railway system, each in a module of its name."""
