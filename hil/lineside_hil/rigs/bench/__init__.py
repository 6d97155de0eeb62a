"""The bench rig: the plant in real time, joined to real boards by this computer's pins and buses."""
