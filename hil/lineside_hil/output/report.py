"""One HTML file with no scripts and nothing to fetch."""

from typing import TextIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from lineside_hal.ports import SECOND
from lineside_hil.output import plot, timing
from lineside_hil.result import Result


def write(result: Result, file: TextIO) -> None:
    environment = Environment(
        loader=PackageLoader("lineside_hil", "output"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    figures = [timing.lay_out(diagram, result.trace) for diagram in result.diagrams]
    plots = [plot.lay_out(each) for each in result.plots]
    sizes = {"width": timing.WIDTH, "plot_width": plot.WIDTH}
    page = environment.get_template("report.html")
    file.writelines(page.generate(result=result, figures=figures, plots=plots, second=SECOND, **sizes))
