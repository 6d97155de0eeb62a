"""How the benchmarks print a figure."""

import statistics


def report(name: str, values: list[float], unit: str, target: str, met: bool) -> bool:
    spread = f"({min(values):.3g} to {max(values):.3g})"
    verdict = "met" if met else "MISSED"
    print(f"{name:34} {statistics.median(values):6.3g} {unit:12} {spread:18} {target}: {verdict}", flush=True)
    return met
