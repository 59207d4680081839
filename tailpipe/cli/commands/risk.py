"""Give a book's value at risk and expected shortfall for tomorrow, or stress it with given moves."""

import argparse

from tailpipe.cli.modelling import Job, add_source, print_json, scalars
from tailpipe.cli.summary import show
from tailpipe.cli.terminal import say


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--weights", required=True, metavar="BOOK", help="A=0.6,B=0.4, or a CSV or Excel file; shares or money")
    add_source(parser, "quantile")
    add("-o", "--output", metavar="FILE", help="also write every position as .xlsx, .csv or .parquet")
    add("--json", action="store_true", help="print the answer as JSON")


def execute(args: argparse.Namespace) -> int:
    job = Job(args)

    import pandas as pd

    from tailpipe.questions.book import read_weights
    from tailpipe.results import export, files
    from tailpipe.risk.book_text import is_in_shares, position_table, risk_lines

    path = args.output and job.output(args.output, ".xlsx", ".csv", ".parquet")
    weights, given = read_weights(args.weights, job.names, job.source.base), job.limits(args.given)
    if path:
        files.refuse_input(path, [args.weights])
    risk = job.fit([*weights, *given]).risk(weights, job.asked.quantile, job.asked.horizon, given)
    if args.json:
        print_json(risk)
    else:
        for line in risk_lines(risk):
            show(line)
    if not path:
        return 0
    table, kind = position_table(risk), path.suffix.lower()[1:]
    if kind == "xlsx":
        from tailpipe.results.workbook import workbook

        totals = {name: value for name, value in scalars(risk).items() if name not in risk.attrs}
        percent = ["given_probability"]
        if risk.attrs["values"] == "prices":
            percent += ["volatility", "move", "move_lower", "move_upper"]
        if is_in_shares(risk["weight"], risk.attrs["values"]):
            percent += ["weight", "contribution", "var_contribution", *(totals.keys() - {"storminess"})]
        about = {name: value for name, value in scalars(risk).items() if name not in totals}
        settings = {"source": job.inputs, "weights": args.weights} | job.given | about
        content = workbook({"book": pd.DataFrame([totals]), "positions": table}, settings, percent)
    else:
        content = export.ENCODERS[kind](table)
    say(f"Wrote {files.write(path, content)}.")
    return 0
