"""A user must be able to import every Lineside type that a public signature takes or returns."""

import importlib
import inspect
import re
import typing

from testkit.paths import ROOT

API_PAGE = (ROOT / "docs/reference/api.md").read_text()
MODULES = [
    importlib.import_module(name) for name in re.findall(r"^\| `(lineside_[\w.]+)` \|", API_PAGE, re.M)
]
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}

# Lineside itself uses the other members of these classes. The API page gives a user only these.
DEVICE_MEMBERS = {"pins", "place", "header_pins", "pin_warnings"}
CHIP_MEMBERS = {"read_byte", "write_byte", "read_word", "write_word", "sleep"}
PUBLIC_MEMBERS = {
    "Device": DEVICE_MEMBERS,
    "PolledDevice": DEVICE_MEMBERS | {"open", "probe"},
    "I2cDevice": DEVICE_MEMBERS
    | {"ADDRESSES", "bus", "address", "open", "probe", "chip_model", "on_stub_bus"},
    "I2cChip": CHIP_MEMBERS,
    "SimulatedChip": CHIP_MEMBERS | {"model"},
    "World": {"add_board", "folder", "scheduler", "rng", "random", "luck", "trace"},
    "Scheduler": {"now", "at", "timer"},
    "Timer": {"set", "cancel"},
    "Terminals": {"set", "put", "outputs", "watch"},
    "Trace": {"log", "probe", "events"},
    "HandRig": {"plant", "layout", "world"},
    "Picture": {"time", "boards", "alarms", "active", "curve", "plant", "scene"},
    "Unit": {"board", "params", "value", "flag", "number", "text"},
    "KnownBoard": {"name", "is_live", "state"},
    "Alarm": {"name", "text", "board"},
    "Command": {"verb", "usage", "meaning", "button", "only_reads"},
    "Configured": {"controller", "params", "names"},
    "PortSpec": {"name", "safe", "vital", "optional", "bits"},
    "Wire": {"pin", "pins"},
    # A user only passes these on.
    **{name: set() for name in ("EventMark", "Link", "Ports")},
    **{name: set() for name in ("LinuxOptions", "MaintenanceOptions", "TelemetryOptions")},
}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("lineside_")


def types_in(hint):
    """Yield each Lineside class in a type hint, however deep."""
    if isinstance(hint, typing.TypeVar):
        hint = hint.__bound__
    origin = typing.get_origin(hint) or hint
    if inspect.isclass(origin) and is_ours(origin):
        yield origin
    for part in hint if isinstance(hint, list) else typing.get_args(hint):
        yield from types_in(part)


def signature_of(function):
    """Return its hints. A name that its module imports only for type checking must be a public one."""
    public = {path.rpartition(".")[2]: thing for path, thing in PUBLIC.items()}
    return typing.get_type_hints(function, public | inspect.unwrap(function).__globals__)


def hints_of(thing):
    """Yield the name and the type hint of each public part of a function, a class or a type alias."""
    if inspect.isfunction(thing):
        yield from signature_of(thing).items()
    elif inspect.isclass(thing):
        for name, hint in members_of(thing):
            if name == "__init__" and thing.__name__ in PUBLIC_MEMBERS:
                continue
            is_public = not name.startswith("_") or name in ("__init__", "__call__")
            if is_public and name in PUBLIC_MEMBERS.get(thing.__name__, {name}):
                yield name, hint
    else:
        yield "", thing


def members_of(kind):
    for base in filter(is_ours, kind.__mro__):
        for name, hint in inspect.get_annotations(base, eval_str=True).items():
            yield name, hint
        for name, member in list(vars(base).items()):
            function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
            if inspect.isfunction(function) and is_ours(function):
                yield name, list(signature_of(function).values())


def unexported(public):
    """Return each type that those things use but that is not among them, with one place that uses it."""
    exported = [thing for thing in public.values() if inspect.isclass(thing)]
    return {
        kind.__name__: f"{name}.{part}"
        for name, thing in public.items()
        for part, hint in hints_of(thing)
        for kind in types_in(hint)
        if kind not in exported
    }


def test_every_type_in_a_public_signature_is_exported():
    assert unexported(PUBLIC) == {}


def test_a_type_that_is_left_out_is_noticed():
    for name in ("Table", "Area", "Terminals", "Timer", "Verdict"):
        assert name in unexported(
            {key: each for key, each in PUBLIC.items() if key != f"lineside_hil.{name}"}
        )
