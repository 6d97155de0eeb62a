"""`make matrix`: each requirement in docs/systems, and the tests that prove it, as Markdown."""

import ast
import re
import sys
from collections import defaultdict

from testkit.paths import ROOT


def requirements():
    """The text of each, by its ID."""
    pages = "".join(path.read_text() for path in sorted(ROOT.glob("docs/systems/*/*.md")))
    found = re.findall(r"^\| (([A-Z]+)-(\d+)) \| (.*?) \|$", pages, re.MULTILINE)
    return {name: text for name, _, _, text in sorted(found, key=lambda row: (row[1], int(row[2])))}


def proofs():
    """The tests that name each ID. A file stands for all of its tests where its `pytestmark` names one."""
    tests = defaultdict(list)
    for path in sorted(ROOT.glob("tests/**/test_*.py")):
        for node in ast.parse(path.read_text()).body:
            is_test = isinstance(node, ast.FunctionDef)
            marks = (each for top in (node.decorator_list if is_test else [node]) for each in ast.walk(top))
            calls = (each for each in marks if isinstance(each, ast.Call))
            for call in (each for each in calls if getattr(each.func, "attr", "") == "proves"):
                for name in map(ast.literal_eval, call.args):
                    tests[name].append(f"{path.relative_to(ROOT)}" + (f"::{node.name}" if is_test else ""))
    return dict(tests)


def main():
    tests, wanted = proofs(), requirements()
    print("# Requirements, and the tests that prove them")
    for name, text in wanted.items():
        print(f"\n## {name}\n\n{re.sub(r'[][]|[(][^)]*[.]md[^)]*[)]|[(]#[^)]*[)]', '', text)}\n")
        print("\n".join(f"- `{test}`" for test in dict.fromkeys(tests.get(name, ()))) or "NO TEST")
    return int(wanted.keys() != tests.keys())


if __name__ == "__main__":
    sys.exit(main())
