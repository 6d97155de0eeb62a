"""The keys of one model: `keys module:Class [only=NAME,...] [without=NAME,...]`."""

from generate.fields import HEADINGS, field_names, keys_of
from generate.markdown import markdown_table
from generate.source import TableError, find


def table(model: str, *, only: str = "", without: str = "") -> str:
    found = find(model)
    chosen, left_out = field_names(only), field_names(without)
    if unknown := [name for name in (*chosen, *left_out) if name not in found.model_fields]:
        raise TableError(f"{model} has no field {unknown[0]}")
    names = [name for name in chosen or found.model_fields if name not in left_out]
    return markdown_table(HEADINGS, keys_of(found, names))
