"""Write one self-contained HTML page: the findings, the clusters, a table of the pairs and their diagnostics."""

import argparse
import json

from tailpipe.cli.commands.show import add_cells, open_cells
from tailpipe.cli.options import add_book
from tailpipe.cli.terminal import say
from tailpipe.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_cells(parser, "report as of the last window that ends by this date or row (the latest)")
    add_book(parser, "add the risk of a book: A=0.6,B=0.4, or a CSV or Excel file")
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE.html",
        help="the page (STORE's name with .html; a --pair is added to it if the whole report would be replaced)",
    )


def execute(args: argparse.Namespace) -> int:
    from tailpipe.alerts.announcing import alerts_are_outdated
    from tailpipe.report.page import covers_whole_run, write_report
    from tailpipe.results import files
    from tailpipe.results.datasets import pair_labels
    from tailpipe.results.output import output_path

    path = files.beside(args.store, ".html") if args.output is None else output_path(args.output, ("html", "htm"))
    store, results = open_cells(args)
    pairs = len(store.plan.groups)
    if args.output is None and results.sizes["pair"] < pairs and covers_whole_run(path, pairs):
        say(f"{path} is the report on all pairs, so it is kept; use -o to replace it.")
        chosen = "+".join(pair_labels(results))
        path = files.beside(args.store, f"-{files.file_stems([chosen])[chosen]}.html")
    files.refuse_input(path, json.loads(store.attrs["sources"]), args.store)
    if "chi_alert" in results and alerts_are_outdated(store):
        say("warning: the alerts of the latest data have not been computed yet, so the page lacks them")
    path = write_report(
        results, store.panel, path, args.store, weights=args.weights, weights_column=args.weights_column
    )
    print(printable(str(path)))
    return 0
