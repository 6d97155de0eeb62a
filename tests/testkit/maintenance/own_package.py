"""A user's package with one controller, as pip leaves it, and a library as a wheel."""

import json
import zipfile

CONTROLLER = """
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import DigitalOut, Safe


@dataclass(frozen=True)
class Ports:
    lamp: Annotated[DigitalOut, Safe(False)]


class Beacon(Controller):
    ports: Ports
    params: Params

    def step(self, now):
        import beacon_rules

        self.ports.lamp.set(beacon_rules.is_lit())
"""
BOARD = """format = 1
board_type = "echo"
period_ms = 20
overrun_ms = 1000
watchdog_s = 15
maintenance.trial_s = 0.1
[controllers.beacon]
type = "beacon"
[ports]
lamp = "GPIO24"
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def install(folder, rule="True", *, editable=False, requires=(), more=()):
    """Put the package `beacon` 1.0 in a folder that is to be on the path."""
    code = {
        "beacon/__init__.py": CONTROLLER,
        "beacon/table.csv": "1,2\n",
        "beacon_rules.py": f"def is_lit():\n    return {rule}\n",
        **dict(more),
    }
    about = {
        "METADATA": "Name: Beacon\nVersion: 1.0\n" + "".join(f"Requires-Dist: {each}\n" for each in requires),
        "entry_points.txt": "[lineside.controllers]\nbeacon = beacon:Beacon\n",
        "RECORD": "".join(
            f'"{name}",,\n' for name in (["_beacon.pth"] if editable else [*code, "../../bin/x"])
        ),
    }
    if editable:
        about["direct_url.json"] = json.dumps({"url": folder.as_uri(), "dir_info": {"editable": True}})
    write(folder, code | {f"beacon-1.0.dist-info/{name}": text for name, text in about.items()})


def wheel(folder, name="lamplib", version="2.0", tag="py3-none-any", files=()):
    about = f"{name}-{version}.dist-info"
    with zipfile.ZipFile(path := folder / f"{name}-{version}-{tag}.whl", "w") as archive:
        archive.writestr(f"{about}/METADATA", f"Name: {name}\nVersion: {version}\n")
        archive.writestr(f"{about}/WHEEL", f"Tag: {tag}\n")
        for place, text in (dict(files) or {f"{name}.py": "LIT = True\n"}).items():
            archive.writestr(place, text)
    return path
