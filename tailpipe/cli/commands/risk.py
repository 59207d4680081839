"""Give a book's value at risk and expected shortfall for tomorrow, or stress it with a condition."""

import argparse

from tailpipe.cli.modelling import ModelInputs, add_source
from tailpipe.cli.summary import show_lines
from tailpipe.cli.terminal import say


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--weights", required=True, metavar="BOOK", help="A=0.6,B=0.4, or a CSV or Excel file; fractions or money")
    add_source(parser, "quantile")
    add("-o", "--output", metavar="FILE", help="also write every position as .xlsx, .csv or .parquet")
    add("--json", action="store_true", help="print the answer as JSON")


def execute(args: argparse.Namespace) -> int:
    job = ModelInputs(args)

    from tailpipe.questions.answer import answer_json, scalars
    from tailpipe.questions.book import read_weights
    from tailpipe.results.files import refuse_input
    from tailpipe.results.output import write_tables
    from tailpipe.risk.book_text import percent_columns, risk_lines, risk_tables

    path = args.output and job.output(args.output, "xlsx", "csv", "parquet")
    weights, given = read_weights(args.weights, job.names, job.source.base), job.limits(args.given)
    if path:
        refuse_input(path, [args.weights])
    risk = job.fit([*weights, *given]).risk(weights, job.question.quantile, job.question.horizon, given)
    show_lines(answer_json(risk).splitlines() if args.json else risk_lines(risk))
    if path:
        attrs = {name: value for name, value in scalars(risk).items() if name in risk.attrs}
        settings = {"source": job.inputs, "weights": args.weights} | job.given | attrs
        say(f"Wrote {write_tables(path, risk_tables(risk), settings, percent_columns(risk))[0]}.")
    return 0
