"""The conditions of use of every shipped system: `conditions`."""

from generate.markdown import markdown_table
from lineside_hil.scripting.scope import read_conditions
from lineside_hil.system import find_system, shipped_systems


def table() -> str:
    rows = (
        [condition.name, f"`{name}`", condition.text]
        for name in shipped_systems()
        for condition in read_conditions(find_system(name).conditions)
    )
    return markdown_table(["Name", "System", "What the installation must provide"], rows)
