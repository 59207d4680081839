"""Test the joint chances out of sample on your data, beside counting and the Gaussian and t copulas."""

import argparse
import json
from pathlib import Path

from tailpipe.cli import summary
from tailpipe.cli.options import add_job, given_job
from tailpipe.cli.progress import Progress
from tailpipe.cli.terminal import say
from tailpipe.settings.run import Analysis, WhereSettings


def configure(parser: argparse.ArgumentParser) -> None:
    add_job(parser, "FOLDER", "where to write the scores, the counts and the figure (backtest)")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")


def execute(args: argparse.Namespace) -> int:
    inputs, _, given = given_job(args, needs_store=False)
    settings, where = Analysis.pick(given), WhereSettings.pick(given)

    from tailpipe.compute.runner import Runner
    from tailpipe.pipeline.backtest import backtest_plan
    from tailpipe.pipeline.plan import load_panel, make_plan, warn_of_data
    from tailpipe.plot.backtest import plot_calibration
    from tailpipe.plot.catalogue import draw_figure
    from tailpipe.plot.style import save
    from tailpipe.results import export, files
    from tailpipe.results.words.scores import score_lines, score_record

    folder = files.local(args.output or "backtest")
    if folder.suffix == ".zarr" or (folder / "zarr.json").exists():  # the flags of a run were copied
        folder = files.beside(str(folder), "-backtest")
    plan = make_plan(load_panel(inputs, settings), settings)
    warn_of_data(plan)
    if args.dry_run:
        summary.show_estimate(plan, plan.shape[0] * plan.shape[1], where, store=False)
        return 0
    scores = backtest_plan(plan, Runner(where, listener=Progress()), folder)
    record = json.dumps(score_record(scores), indent=2)
    for line in record.splitlines() if args.json else score_lines(scores):
        summary.show(line)

    counts = (
        scores["predicted"].to_dataset("estimator").assign(seen=scores["seen"]).to_dataframe().dropna(subset="seen")
    )
    figure = draw_figure(lambda figure: plot_calibration(scores, figure))
    written: list[Path] = [
        files.write(folder / "scores.json", f"{record}\n".encode()),
        files.write(folder / "counts.csv", export.to_csv(counts.reset_index().astype({"pair": "str"})).encode()),
        save(figure, folder / "calibration.png"),
    ]
    say(f"Wrote {', '.join(map(str, written))}.")
    return 0
