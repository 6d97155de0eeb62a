"""The tones of the automatic pilot's carpet, as samples."""

from testkit.sounds import silence, sine

CARPET_HZ = {"SE": 1104, "AM": 1140, "VM": 1260, "SL": 1356, "ZR": 1488, "OD": 1680, "OG": 1824}


def chord(names, seconds, db=-6):
    """The carpet's tones, at the frequencies that the specification gives."""
    return sum((sine(CARPET_HZ[name], seconds, db) for name in names), silence(seconds))
