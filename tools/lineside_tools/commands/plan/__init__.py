import typer

from lineside_tools.commands.plan import band, carpet, timetable

app = typer.Typer(help="Engineering calculators.", no_args_is_help=True, rich_markup_mode=None)
for topic in (band.band, carpet.carpet, timetable.timetable):
    app.command()(topic)
