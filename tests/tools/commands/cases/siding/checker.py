import tomllib
from pathlib import Path

from lineside_boards import InputError
from lineside_tools.extension import FileKind, ValidFile


def check_yard(file):
    if (roads := tomllib.loads(Path(file).read_text())["roads"]) < 1:
        raise InputError(f"{file}: a yard needs a road")
    return ValidFile("a valid yard", {"roads": roads})


# A line of the automatic pilot has `length_m` too.
FILE_KINDS = [FileKind(name="yard", check=check_yard, marks={"roads", "length_m"})]
