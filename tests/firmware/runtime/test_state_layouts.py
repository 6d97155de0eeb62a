"""No stored name of a controller's state changes unnoticed.

`layouts` has the layout of each version of each state. A layout may gain fields, and `LINESIDE_NEW_LAYOUTS=1`
then writes them down. Any other change needs a new `STATE_VERSION`, and an `upgrade_state` to go with it.
"""

import json
import os
from pathlib import Path

import pytest

from lineside_boards import catalogue
from lineside_firmware.runtime import Runtime
from lineside_firmware.runtime.state import state_layout
from lineside_firmware.runtime.stored_forms import form_of

FOLDER = Path(__file__).with_name("layouts")
SHIPPED = {name: catalogue.controller(name) for name in catalogue.controllers() if catalogue.is_shipped(name)}


def lines_of(layout, path=""):
    """One line for each stored value, with its place. A list's order matters, but for an enum's values."""
    if isinstance(layout, dict):
        return [line for key, each in layout.items() for line in lines_of(each, f"{path}/{key}")]
    if isinstance(layout, list) and path.endswith(" of"):
        return [line for index, each in enumerate(layout) for line in lines_of(each, f"{path} {index}")]
    if isinstance(layout, list):
        return [f"{path} = {json.dumps(each)}" for each in layout]
    return [f"{path}: {layout}"]


def layout_of(owner):
    lines = lines_of(state_layout(owner), "state")
    if handover := getattr(owner, "HANDOVER", None):
        # A handover's fields go by their order, so the number of each line is part of it.
        lines += (
            f"{index} {line}" for index, line in enumerate(lines_of(form_of(handover).layout, "handover"))
        )
    return lines


@pytest.mark.parametrize("name", [*SHIPPED, "runtime"])
def test_a_state_keeps_the_layout_of_its_version(name):
    owner = SHIPPED.get(name, Runtime)
    version = getattr(owner, "STATE_VERSION", 1)
    assert version is not None, "a shipped controller declares its state"
    path, lines = FOLDER / f"{name}.{version}.txt", layout_of(owner)
    stored = path.read_text().splitlines() if path.exists() else []
    assert [line for line in stored if line not in lines] == [], "these need a new STATE_VERSION"
    if lines != stored and os.environ.get("LINESIDE_NEW_LAYOUTS"):
        path.write_text("".join(f"{line}\n" for line in lines))
        stored = lines
    assert sorted(lines) == sorted(stored), "run this test with LINESIDE_NEW_LAYOUTS=1, and commit the file"
