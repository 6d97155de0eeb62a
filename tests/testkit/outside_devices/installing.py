"""Makes the outside devices look installed."""

import os

from lineside_boards import plugins
from testkit.paths import ROOT

ENTRY_POINTS = f"""
[lineside.devices]
absent = no_such_package:Thing
alias = lineside_boards.devices.lm75:Lm75
failing-place = {__package__}.relay_card:FailingPlace
failing-validator = {__package__}.relay_card:FailingValidator
ina219 = {__package__}.ina219:Ina219
lm75 = {__package__}.ina219:Ina219
LM75 = {__package__}.ina219:Ina219
odd = {__package__}.relay_card:Card
relay-card = {__package__}.relay_card:RelayCard
unfinished = {__package__}.relay_card:Unfinished
wrong-pins = {__package__}.relay_card:WrongPins
"""


def install(folder, monkeypatch):
    """A fixture's body: the package `monitors` 1.2 is installed until the test ends."""
    (about := folder / "monitors-1.2.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: monitors\nVersion: 1.2\n")
    (about / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", f"{folder}{os.pathsep}{ROOT / 'tests'}", prepend=os.pathsep)
    plugins.installed.cache_clear()
    yield
    plugins.installed.cache_clear()
