"""Options that several commands take."""

from pathlib import Path

import click

levels_option = click.option("--levels", type=click.IntRange(min=1), metavar="K", help="Keep the first K levels.")
case_option = click.option("--case", "cases", multiple=True, metavar="NAME", help="Only this case. May be repeated.")
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a defined name (nu=0) or a dotted key (time.horizon=1). May be repeated.",
)
result_argument = click.argument("result", type=click.Path(path_type=Path))
saved_case_option = click.option("--case", metavar="NAME", help="The case, if several were saved.")
time_option = click.option("--time", metavar="t", help="A time in [0, T], such as 0.5, 6M or a date. [default: 0]")
output_option = click.option(
    "--output",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Write here, not to the terminal.",
)
regime_option = click.option("--regime", type=click.IntRange(min=1), metavar="K", help="[default: every regime]")
max_seconds_option = click.option(
    "--max-seconds", type=click.FloatRange(0, min_open=True), metavar="S", help="Stop after S seconds."
)
