"""Simulate tomorrow's returns, or paths of several steps, and write them to a file for your own pricing."""

import argparse

from tailpipe.cli.modelling import ModelInputs, add_source
from tailpipe.cli.terminal import say
from tailpipe.errors import InputError
from tailpipe.text import counted


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="where to write them: .csv or .parquet")
    add_source(parser, "scenarios", "seed")


def execute(args: argparse.Namespace) -> int:
    job = ModelInputs(args)

    import pandas as pd

    from tailpipe.questions.answer import method_line
    from tailpipe.results.output import write_tables
    from tailpipe.risk.model.history import LEFT_OUT
    from tailpipe.risk.risk_model import check_scenario_count
    from tailpipe.risk.text import forecast_period_text

    path, given, question = job.output(args.output, "csv", "parquet"), job.limits(args.given), job.question
    if taken := {"scenario", "step"}.intersection(job.names):
        raise InputError(f"the output already has a column named {min(taken)}; rename that series with --rename")
    history = job.source.history
    left_out = {flaw.name for flaw in [*history.idle_flaws(), *history.recent().flaws()] if flaw.kind in LEFT_OUT}
    check_scenario_count(question.scenarios, question.horizon, len(job.names) - len(left_out))
    drawn = job.fit(job.names).sample(question.scenarios, question.horizon, given, question.seed)
    rows = drawn if drawn.ndim == 2 else drawn.stack(row=["scenario", "step"]).T
    table = pd.DataFrame(rows.to_pandas()).reset_index()
    write_tables(path, {"scenarios": table.rename_axis(columns=None)}, {})
    attrs, values = drawn.attrs, {"prices": "log returns", "changes": "changes", "raw": "values"}
    what = f"{counted(question.scenarios, 'scenario')} of {drawn.sizes['series']:,} series' {values[attrs['values']]}"
    condition = f", given that {attrs['given']}" if attrs["given"] else ""
    written = f"Wrote {path}: {what} {forecast_period_text(attrs)}{condition}."
    for line in filter(None, [attrs["note"], method_line(attrs), written]):
        say(line)
    return 0
