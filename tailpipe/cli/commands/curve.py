"""Give the limits that two series pass together once in so many years or rows, or one series' return level."""

import argparse
import sys

from tailpipe.cli.summary import show
from tailpipe.cli.terminal import say
from tailpipe.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", metavar="STORE")
    add("names", nargs="+", metavar="NAME", help="two series, or one; the limits lie in the store's tail")
    add("--years", metavar="N", help="the return period, for dated data")
    add("--rows", metavar="N", help="the return period in rows")
    add("--window", metavar="DATE", help="answer from the last window that ends by this date or row (the latest)")
    add("-o", "--output", metavar="FIGURE", help="draw the curve over the data, as .png, .pdf or .svg")
    add("--csv", action="store_true", help="print every point as CSV, in the units of the observations")


def execute(args: argparse.Namespace) -> int:
    from tailpipe.chances.curve_text import curve_lines, curve_table
    from tailpipe.chances.curves import curve_of
    from tailpipe.chances.records import Records
    from tailpipe.results import export
    from tailpipe.store.backends import locate
    from tailpipe.store.snapshots import open_snapshot

    if args.output and not args.output.lower().endswith((".png", ".pdf", ".svg")):
        raise InputError(f"cannot draw {args.output}; end its name with .png, .pdf or .svg, or give --csv for a table")
    records = Records(open_snapshot(locate(args.store)), args.window)
    names = args.names[0].split(":") if len(args.names) == 1 and args.names[0] not in records.series else args.names
    curve = curve_of(records.of(names[:2]), names, args.rows, args.years)
    if args.csv:
        sys.stdout.write(export.to_csv(curve_table(curve)))
    else:
        for line in curve_lines(curve):
            show(line)
    if args.output:
        from tailpipe.plot.catalogue import draw_figure
        from tailpipe.plot.curves import plot_return_curve
        from tailpipe.plot.style import prepare_figure, save

        figure = draw_figure(lambda empty: plot_return_curve(curve, prepare_figure(empty, 5.6, 4.6).add_subplot()))
        say(f"Wrote {save(figure, args.output)}.")
    return 0
