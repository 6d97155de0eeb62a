"""One HTML file with no scripts and nothing to fetch."""

from collections.abc import Iterable, Sequence
from typing import TextIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from lineside_hal.ports import SECOND
from lineside_hil.output import plot, timing
from lineside_hil.simulation.result import NO_VALUE, Plot, Result, Table, Verdict


def write(result: Result, file: TextIO) -> None:
    figures = [timing.lay_out(diagram, result.trace) for diagram in result.diagrams]
    parts = (result.name, result.description, result.checks, result.tables, result.plots)
    write_page(
        *parts,
        file,
        "report.html",
        result=result,
        figures=figures,
        second=SECOND,
        width=timing.WIDTH,
        no_value=NO_VALUE,
    )


def write_page(
    name: str,
    description: str,
    checks: Sequence[Verdict],
    tables: Sequence[Table],
    plots: Iterable[Plot],
    file: TextIO,
    template: str = "page.html",
    **more: object,
) -> None:
    """Write an HTML page of checks, tables and plots.

    Another `template` may extend the page, and `more` is for its blocks. With none, the plots come first.
    """
    environment = Environment(
        loader=PackageLoader("lineside_hil", "output"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).generate(
        name=name,
        description=description,
        passed=all(check.passed for check in checks),
        checks=checks,
        tables=tables,
        plots=[plot.lay_out(each) for each in plots],
        plots_first=template == "page.html",
        plot_width=plot.WIDTH,
        **more,
    )
    file.writelines(page)
