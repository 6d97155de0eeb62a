"""What a board keeps on its disk, and the launcher that starts it from there.

The launcher is not flashed, so this package uses only the standard library, and its formats are fixed.
"""
