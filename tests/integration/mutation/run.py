"""`make mutate`: mutmut on the vital controllers, one part at a time.

docs/explanation/safety.md gives the method.

Each TOML file here is a part: the files to mutate, the tests to run, and why each survivor survives.
"""

import argparse
import ast
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import tomli_w

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
PACKAGE = "lineside_firmware"
TARGET_PERCENT = 95
DECORATORS = r"property$|(event|alarm|command)\(|[A-Z_]+$"
"""One in capitals is the mark of an alarm that has several sentences."""
KILLED = ("killed", "timeout")
"""A mutant that hangs is killed too, as a board's watchdog would kill it."""


class Mutant(NamedTuple):
    status: str
    place: str
    """Its file and function."""
    was: str = ""
    becomes: str = ""


def without_decorators(source):
    """mutmut skips a decorated function, so each property, event and command is written the long way."""
    lines = source.splitlines(keepends=True)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef) and len(node.decorator_list) == 1:
            (decorator,) = node.decorator_list
            if re.match(DECORATORS, text := ast.unparse(decorator)):
                for index in range(decorator.lineno - 1, decorator.end_lineno):
                    lines[index] = ""
                lines[node.end_lineno - 1] += f"{' ' * node.col_offset}{node.name} = {text}({node.name})\n"
    return "".join(lines)


def stage(part, folder):
    """mutmut names a module by its path, so it gets a copy with the package at the top."""
    for source in (ROOT / "firmware" / PACKAGE, ROOT / "tests"):
        shutil.rmtree(folder / source.name, ignore_errors=True)
        shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (path for pattern in part["mutate"] for path in (folder / PACKAGE).glob(pattern)):
        path.write_text(without_decorators(path.read_text()))
    pytest = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["pytest"]
    mutmut = {
        "source_paths": [PACKAGE],
        "only_mutate": [f"{PACKAGE}/{pattern}" for pattern in part["mutate"]],
        "pytest_add_cli_args_test_selection": part["tests"],
        "pytest_add_cli_args": ["-p", "no:xdist", "-p", "no:cacheprovider", "--tb=no"],
        # Every string is still mutated, once and not three times.
        "disable_mutation_types": ["string.lower", "string.upper"],
        "timeout_multiplier": 3.0,
        "timeout_constant": 3.0,
        "track_dependencies": False,
        "use_git_change_detection": False,
    }
    (folder / "pyproject.toml").write_text(tomli_w.dumps({"tool": {"pytest": pytest, "mutmut": mutmut}}))
    # Which tests reach which function is found afresh, since any may have changed.
    (folder / "mutants/mutmut-stats.json").unlink(missing_ok=True)
    shutil.rmtree(folder / "mutants/tests", ignore_errors=True)


def forget_survivors(folder):
    """mutmut then tries them again, with the mutants of any function that has changed."""
    from mutmut.stats import status_by_exit_code

    for path in folder.glob("mutants/**/*.py.meta"):
        meta = json.loads(path.read_text())
        codes = meta["exit_code_by_key"]
        codes |= {name: None for name, code in codes.items() if status_by_exit_code[code] not in KILLED}
        path.write_text(json.dumps(meta))


def mutate(folder, jobs):
    command = [sys.executable, "-m", "mutmut", "run", "--max-children", str(jobs)]
    environment = os.environ | {"LINESIDE_MUTATING": "1", "OPENBLAS_NUM_THREADS": "1"}
    with (folder / "mutmut.log").open("w") as log:
        ran = subprocess.run(command, cwd=folder, env=environment, stdout=log, stderr=log)
    if ran.returncode:
        sys.exit(f"mutmut failed. See {log.name}")


def read_mutants(folder):
    from mutmut.configuration import reset_config
    from mutmut.mutation.diff_apply import get_diff_for_mutant
    from mutmut.stats import status_by_exit_code

    mutants = []
    with chdir(folder):
        reset_config()
        for meta in sorted(Path("mutants", PACKAGE).rglob("*.py.meta")):
            path = meta.with_suffix("").relative_to("mutants")
            for name, code in json.loads(meta.read_text())["exit_code_by_key"].items():
                function = re.sub(r"^.*\.x[_ǁ]|__mutmut_\d+$", "", name).replace("ǁ", ".")
                mutant = Mutant(status_by_exit_code[code], f"{path.relative_to(PACKAGE)}:{function}")
                if mutant.status not in KILLED:
                    lines = get_diff_for_mutant(name, path=path).splitlines()[2:]
                    was, becomes = (" ".join(x[1:].strip() for x in lines if x[0] == sign) for sign in "-+")
                    mutant = mutant._replace(was=was, becomes=becomes or f"without {was}")
                mutants.append(mutant)
    return mutants


def report(name, part, mutants):
    """Print the part's score and what is wrong with its list of survivors. Return whether all is well."""
    survivors = [each for each in mutants if each.status not in KILLED]
    listed = Counter((each["in"], text) for each in part.get("survivor", ()) for text in each["becomes"])
    for each in survivors:
        if listed[each.place, each.becomes]:
            listed[each.place, each.becomes] -= 1
        elif each.status != "not checked":
            print(f"{each.place} ({each.status})\n  - {each.was}\n  + {each.becomes}")
    for place, text in +listed:
        print(f"{place} is listed, but does not survive\n  + {text}")
    explained = sum(len(each["becomes"]) for each in part.get("survivor", ())) - listed.total()
    killed, timeouts = len(mutants) - len(survivors), sum(each.status == "timeout" for each in mutants)
    print(
        f"{name}: {killed} of {len(mutants)} killed ({100 * killed / len(mutants):.1f} %), {timeouts} of them"
        f" by a timeout. {explained} of {len(survivors)} survivors are explained.",
        flush=True,
    )
    return explained == len(survivors) and not listed.total()


def main():
    parts = {path.stem: tomllib.loads(path.read_text()) for path in sorted(HERE.glob("*.toml"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--again", action="store_true", help="keep the kills in unchanged functions")
    parser.add_argument("--show", action="store_true", help="run nothing, and print the last results")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"no part is named {', '.join(unknown)}")
    mutants, is_understood = [], True
    for name in options.parts or parts:
        folder = ROOT / "build/mutate" / name
        if options.show and not folder.exists():
            parser.error(f"{name} has not been run yet")
        if not options.show:
            forget_survivors(folder) if options.again else shutil.rmtree(folder, ignore_errors=True)
            stage(parts[name], folder)
            mutate(folder, options.jobs)
        mutants += (found := read_mutants(folder))
        is_understood &= report(name, parts[name], found)
    percent = 100 * sum(each.status in KILLED for each in mutants) / len(mutants)
    print(f"{percent:.1f} % of {len(mutants)} mutants are killed. The target is {TARGET_PERCENT} %.")
    return 0 if is_understood and percent >= TARGET_PERCENT else 1


if __name__ == "__main__":
    sys.exit(main())
