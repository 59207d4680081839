"""Draw tomorrow's moves, or paths of several rows, into a file for your own pricing."""

import argparse

from tailpipe.cli.modelling import Job, add_source
from tailpipe.cli.terminal import say
from tailpipe.errors import InputError
from tailpipe.text import counted


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="where to write them: .csv or .parquet")
    add_source(parser, "scenarios", "seed")


def execute(args: argparse.Namespace) -> int:
    job = Job(args)

    import pandas as pd

    from tailpipe.results.output import write_tables
    from tailpipe.risk.text import when_text

    path, given, asked = job.output(args.output, "csv", "parquet"), job.limits(args.given), job.asked
    if taken := {"scenario", "step"}.intersection(job.names):
        raise InputError(f"the file has a column {min(taken)} of its own; give that series another name by --rename")
    drawn = job.fit(job.names).sample(asked.scenarios, asked.horizon, given, asked.seed)
    rows = drawn if drawn.ndim == 2 else drawn.stack(row=["scenario", "step"]).T
    table = pd.DataFrame(rows.to_pandas()).reset_index()
    write_tables(path, {"scenarios": table.rename_axis(columns=None)}, {})
    about, values = drawn.attrs, {"prices": "log returns", "changes": "changes", "raw": "values"}
    what = f"{counted(asked.scenarios, 'scenario')} of {drawn.sizes['series']:,} series' {values[about['values']]}"
    condition = f", given that {about['given']}" if about["given"] else ""
    for line in filter(None, [about["note"], f"Wrote {path}: {what} {when_text(about)}{condition}."]):
        say(line)
    return 0
