"""Scenario files, format 1. docs/scenarios.md describes it."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, create_model

from lineside_boards import catalogue
from lineside_boards.reading import read_toml, validate
from lineside_boards.reading.errors import located
from lineside_firmware.runtime import Params
from lineside_hil.campaign.scope import Scope
from lineside_hil.rig import Options, Rig, check_choice
from lineside_hil.stimuli import MAX_DURATION_S
from lineside_hil.system import find_system

FORMAT = 1
SECTIONS = ("fault", "action", "check")

AnyRig = TypeVar("AnyRig", bound=Rig)


class _Head(Options):
    system: str
    folder: str = Field(default="", pattern="^[^\\x00]*$")
    duration_s: float = Field(gt=0, le=MAX_DURATION_S)
    fault: list[dict[str, Any]] = Field(default_factory=list)
    action: list[dict[str, Any]] = Field(default_factory=list)
    check: list[dict[str, Any]] = Field(default_factory=list)
    campaign: Scope = Field(default_factory=Scope)


def shipped_scenarios() -> dict[str, Path]:
    return catalogue.files_in(Path(__file__).parent / "scenarios")


def load_scenario(
    name: str | Path,
    *,
    seed: int | None = None,
    fidelity: str | None = None,
    rig: str = "sim",
    wiring: Path | None = None,
) -> Rig:
    """Return a rig that is ready to `run`, from a shipped scenario's name or a file."""
    return load_as(Rig, name, rig, wiring, seed=seed, fidelity=fidelity)


def load_as(
    rig_class: Callable[..., AnyRig],
    name: str | Path,
    kind: str = "sim",
    wiring: Path | None = None,
    **overrides: object,
) -> AnyRig:
    check_choice(kind, wiring)
    stem, folder, keys = read_scenario(name, **overrides)
    with located(name):
        return build(rig_class, keys, name=stem, folder=folder, rig=kind, wiring=wiring)


def read_scenario(name: str | Path, **overrides: object) -> tuple[str, Path, dict[str, Any]]:
    """Its name, the folder of the files that it names, and its keys."""
    overrides = {key: value for key, value in overrides.items() if value is not None}
    validate(Options, overrides)
    path = catalogue.locate("scenario", name, shipped_scenarios())
    with located(name):
        keys: dict[str, Any] = read_toml(path, FORMAT) | overrides
        # All the keys are checked as one, so that a misspelt one is matched against every name.
        validate(_file_model(keys["system"]) if isinstance(keys.get("system"), str) else _Head, keys)
    return path.stem, path.parent / keys.pop("folder", ""), keys


def build(rig_class: Callable[..., AnyRig], keys: Mapping[str, Any], **options: Any) -> AnyRig:
    rig = rig_class(**options, **{key: keys[key] for key in keys if key not in (*SECTIONS, "campaign")})
    with ExitStack() as on_error:
        on_error.callback(rig.close)
        for section in SECTIONS:
            for number, table in enumerate(keys.get(section, ()), 1):
                rig._plan(section, table, f"{section}[{number}]")
        on_error.pop_all()
    return rig


@cache
def _file_model(system: str) -> type[Params]:
    return create_model("Scenario", __base__=(_Head, find_system(system).layout))
