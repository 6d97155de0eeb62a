"""JUnit XML: one test case for each check."""

import re
from typing import TextIO
from xml.etree import ElementTree

from lineside_hil.result import Result


def _legal(text: str) -> str:
    """XML has no way to write most control codes, even escaped."""
    return re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def write(result: Result, file: TextIO) -> None:
    name, failures = _legal(result.name), sum(not check.passed for check in result.checks)
    totals = {"tests": str(len(result.checks)), "failures": str(failures), "errors": "0"}
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals, name=name, time=f"{result.wall_s:.3f}")
    properties = ElementTree.SubElement(suite, "properties")
    facts = {
        "rig": result.rig,
        "seed": result.seed,
        "fidelity": result.fidelity,
        "trace_sha256": result.trace_sha256,
    }
    for key, value in {**facts, **result.metrics}.items():
        ElementTree.SubElement(properties, "property", name=key, value=str(value))
    for check in result.checks:
        case = ElementTree.SubElement(suite, "testcase", classname=name, name=_legal(check.name))
        if not check.passed:
            ElementTree.SubElement(case, "failure", message=_legal(check.detail))
        ElementTree.SubElement(case, "system-out").text = _legal(check.detail)
    ElementTree.indent(root)
    file.write(f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n')
