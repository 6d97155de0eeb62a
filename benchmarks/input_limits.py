"""Times the refusal of files that are far too large, and exits 1 if one takes over 2 s or 200 MB."""

import io
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import openpyxl

from results import report

LINESIDE = str(Path(sys.executable).with_name("lineside"))
RUNS, MOST_S, MOST_MB = 3, 2, 200
MILLION = range(1_000_000)


class Case(NamedTuple):
    title: str
    command: str
    file: str
    pieces: Callable[[], Iterable[str]]
    cause: str


def sheet_rows(count: int) -> Iterable[str]:
    def text(value: str) -> str:
        return f'<c t="inlineStr"><is><t>{value}</t></is></c>'

    yield f"<row>{text('name')}{text('km')}</row>"
    yield from (f"<row>{text(f's{n}')}<c><v>{n / 1000}</v></c></row>" for n in range(count))


CASES = (
    Case("A key of 30,000 parts", "check", "f.toml", lambda: ["format = 1\na", ".a" * 30_000, "=1"], "parts"),
    Case("A number of 1 MB", "check", "f.toml", lambda: ["format = 1\na = ", "9" * 1_000_000], "digits"),
    Case(
        "The most tables that TOML may have",
        "check",
        "f.toml",
        lambda: ["format = 1\n", *(f"[k{n}{'.a' * 24}]\n" for n in range(2000))],
        "unknown key",
    ),
    Case(
        "A million sites",
        "plan gsmr",
        "f.csv",
        lambda: ["name;km\n", *(f"€{n};{n // 1000},{n % 1000:03}\n" for n in MILLION)],
        "limit of 1000",
    ),
    Case("A million sites, .xlsx", "plan gsmr", "f.xlsx", lambda: sheet_rows(len(MILLION)), "too large"),
    Case("100,000 sites, .xlsx", "plan gsmr", "f.xlsx", lambda: sheet_rows(100_000), "limit of 1000"),
    Case(
        "A million prices",
        "plan gsmr --prices",
        "f.csv",
        lambda: ["item,price\n", *(f"i{n},1.500\n" for n in MILLION)],
        "limit of 10000",
    ),
    Case("30 million commas", "plan gsmr", "f.csv", lambda: ["name,km", "," * 30_000_000], "longer than"),
    Case(
        "30 million blank lines", "plan gsmr", "f.csv", lambda: ["name,km", "\n" * 30_000_000], "more lines"
    ),
    Case(
        "An unclosed quotation mark",
        "plan gsmr --drive-test",
        "f.csv",
        lambda: ['km;level_dbm;notes\n1;-70;"\n', "1;-70;\n" * 3_000_000],
        "quotation mark",
    ),
)


def write(case: Case, path: Path) -> None:
    if path.suffix != ".xlsx":
        with path.open("w", encoding="utf-8") as file:
            file.writelines(case.pieces())
        return
    openpyxl.Workbook().save(blank := io.BytesIO())
    with zipfile.ZipFile(blank) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        for name in source.namelist():
            before, is_sheet, after = source.read(name).partition(b"</sheetData>")
            rows = "".join(case.pieces()).encode() if is_sheet else b""
            book.writestr(name, before + rows + is_sheet + after)


def refused(case: Case, path: Path) -> tuple[float, float]:
    """Return the whole command's time in seconds, and its peak memory in MB."""
    began = time.perf_counter()
    with subprocess.Popen(
        [LINESIDE, *case.command.split(), path], stderr=subprocess.PIPE, text=True
    ) as child:
        said = child.stderr.read() if child.stderr else ""
        _, status, usage = os.wait4(child.pid, 0)
    if os.waitstatus_to_exitcode(status) != 2 or case.cause not in said:
        sys.exit(f"{case.title}: was not refused for its size: {said[:500]}")
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6


def main() -> int:
    met = []
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            path = Path(folder, case.file)
            # In a process of its own, since a child's peak memory begins at its parent's.
            if not (writer := os.fork()):
                write(case, path)
                os._exit(0)
            os.waitpid(writer, 0)
            times_s, peaks_mb = map(list, zip(*(refused(case, path) for _ in range(RUNS)), strict=True))
            met.append(report(case.title, times_s, "s", f"{MOST_S} s", max(times_s) <= MOST_S))
            met.append(report("", peaks_mb, "MB", f"{MOST_MB} MB", max(peaks_mb) <= MOST_MB))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
