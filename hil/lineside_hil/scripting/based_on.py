"""How the keys of a scenario join those of the one that it is `based_on`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_ADDED_TO = ("added_board", "fault", "action", "check")


def merged(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of both. A scenario's boards, faults, actions and checks come after those of its base.

    Any other key of its own takes the place of the base's.
    """
    lists = [key for key in _ADDED_TO if key in base and isinstance(own.get(key), list)]
    return {**base, **own, **{key: [*base[key], *own[key]] for key in lists}}


def seen_from(folder: Path, base_folder: Path, value: Any) -> Any:
    """Return a base's keys, with each file that they name in `base_folder` given as a path from `folder`.

    No model says which of its keys name files, so any text that is the name of a file there is taken as one.
    """
    if isinstance(value, dict):
        return {key: seen_from(folder, base_folder, each) for key, each in value.items()}
    if isinstance(value, list):
        return [seen_from(folder, base_folder, each) for each in value]
    # Unlike `Path.is_file`, this never raises, however long or strange the text is.
    if isinstance(value, str) and Path(value).suffix and os.path.isfile(file := base_folder / value):  # noqa: PTH113
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    return value
