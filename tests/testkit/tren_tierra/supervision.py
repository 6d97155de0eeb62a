"""The centre's scan of a band: how long it takes, and the alarms that it finds."""


def alarms(rig, band="band1"):
    """The centre's table, as a set such as {"2:door"}."""
    return set(rig.value(f"centre.{band}_table").split()) - {"none"}


def scan_s(posts, retries=0):
    """Long enough for one scan from start-up."""
    return 16.6 * 2 + 16.2 * (posts + retries) + 2
