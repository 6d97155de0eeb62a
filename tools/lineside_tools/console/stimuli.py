"""The form for a fault or an action, made from its model, and what is typed in it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import quoted
from lineside_boards.reading.toml import parse_setting
from lineside_boards.reading.validation import choices, types_of
from lineside_hil.scripting.stimuli import Stimulus

DURATION = "for_s"


class Key(NamedTuple):
    """One field of the form."""

    name: str
    choices: list[str]
    default: str
    is_required: bool


def keys_of(kind: type[Stimulus]) -> Iterator[Key]:
    for name, field in kind.model_fields.items():
        if name not in Stimulus.model_fields:
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            allowed = ["false", "true"] if bool in types_of(field) else choices(field)
            shown = f"{default:g}" if isinstance(default, float) else quoted(default).strip("'")
            yield Key(name, allowed, "" if default is None else shown, field.is_required())
    if kind.lasts:
        yield Key(DURATION, [], "", False)


def table_for(kind: type[Stimulus], typed: Mapping[str, str], now_s: float) -> dict[str, Any]:
    """Return what was typed as a scenario file's table. A key that is left blank keeps its default."""
    table: dict[str, Any] = {"target": typed.get("target", "")}
    for key in keys_of(kind):
        if text := typed.get(f"key-{key.name}", "").strip():
            is_text = str in types_of(kind.model_fields.get(key.name))
            table[key.name] = text if is_text else parse_setting(f"value={text.replace(',', '.')}")[1]
    if (seconds := table.pop(DURATION, None)) is not None:
        if type(seconds) not in (int, float) or not 0 < seconds < 1e9:
            raise InputError(f"{DURATION}: found {quoted(seconds)}; allowed: a number of seconds above 0")
        table["until_s"] = now_s + seconds
    return table
