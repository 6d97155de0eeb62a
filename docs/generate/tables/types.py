"""Each `type` that a table of a file may have, with its keys: `types module:MAPPING [without=NAME,...]`.

The mapping takes each type's name to its model. It may also be a function that returns the mapping.
"""

from generate.fields import HEADINGS, field_names, keys_of
from generate.markdown import markdown_table
from generate.source import find, summary


def table(mapping: str, *, without: str = "") -> str:
    found, left_out = find(mapping), field_names(without)
    rows = []
    for kind, model in (found() if callable(found) else found).items():
        names = [name for name in model.model_fields if name not in left_out]
        rows.append([f"`{kind}`", "", "", "", summary(model)])
        rows += [["", *key] for key in keys_of(model, names)]
    return markdown_table(["`type`", *HEADINGS], rows)
