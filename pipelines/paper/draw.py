"""Run the examples of Wan and Davis's sections 6 and 7, and redraw their figures beside the true limiting laws."""

import argparse
import sys
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import tailpipe
from tailpipe import plot
from tailpipe.cli.options import read_pipeline
from tailpipe.plot.style import save
from tailpipe.results.files import write
from tailpipe.simulate import Model, model

HERE = Path(__file__).parent
# The model and the number of rows to simulate for each pipeline file.
SIMULATED = {
    "6.1-known-threshold": ("known-threshold", 10_000),
    "6.2-logistic": ("logistic:gamma=0.8", 10_000),
    "6.4-not-regularly-varying": ("not-regularly-varying", 20_000),
    "7-norm-0.2": ("logistic:gamma=0.95", 10_000),
    "7-norm-1": ("logistic:gamma=0.95", 10_000),
    "7-norm-5": ("logistic:gamma=0.95", 10_000),
}
RATES = "6.3-exchange-rates"
HISTOGRAM_LEVELS = (0.02, 0.05, 0.12)


def run(name: str, args: argparse.Namespace) -> dict[str, xr.Dataset]:
    """Run one pipeline file on simulated data or on the exchange rates, and return its cells by pair."""
    settings = read_pipeline(HERE / f"{name}.toml") | {"preset": args.preset, "seed": args.seed}
    (input_path,) = settings.pop("input")
    data = args.rates
    if name in SIMULATED:
        spec, rows = SIMULATED[name]
        table = pd.DataFrame(model(spec).sample(rows, args.seed), columns=["x1", "x2"]).to_csv(index=False)
        data = write(args.output / "data" / Path(input_path).name, table.encode())
    store = args.output / f"{name}.zarr"
    results = tailpipe.run(data, store, **settings, overwrite=True)
    cells = {pair: tailpipe.open_cell(store, pair) for pair in results["pair"].to_numpy().tolist()}
    for pair, cell in cells.items():
        level = cell["selected_quantile"]
        print(f"{name} {pair}: {'no threshold' if level.isnull() else f'level {level.item():.3f}'}", file=sys.stderr)
    return cells


def set_title(ax: Axes, title: str) -> None:
    ax.set_title(title, loc="left", fontsize=10)


def diagnostic(cell: xr.Dataset, truth: Model) -> Figure:
    figure = Figure()
    plot.plot_diagnostic(cell, figure, truth)
    return figure


def paths(cells: dict[str, xr.Dataset]) -> Figure:
    figure = Figure((8, 2.8 * len(cells)), layout="constrained")
    for (title, cell), ax in zip(cells.items(), figure.subplots(len(cells)), strict=True):
        set_title(plot.plot_path(cell, ax), f"{title}: no threshold" if cell["selected_quantile"].isnull() else title)
    return figure


def histograms(cells: dict[str, xr.Dataset], truth: Model) -> Figure:
    figure = Figure((10.5, 2.8 * len(cells)), layout="constrained")
    rows = figure.subplots(len(cells), len(HISTOGRAM_LEVELS))
    for (title, cell), row in zip(cells.items(), rows, strict=True):
        for level, ax in zip(HISTOGRAM_LEVELS, row, strict=True):
            set_title(plot.plot_angular_density(cell, ax, truth, level), f"{title}, top {level:.0%}")
    return figure


def densities(cells: dict[str, xr.Dataset]) -> Figure:
    """Draw each pair's scatter plot above its angular density. Without a threshold, the top 5% of radii are used."""
    figure = Figure((10.5, 6.2), layout="constrained")
    for (pair, cell), (above, below) in zip(cells.items(), figure.subplots(2, len(cells)).T, strict=True):
        set_title(plot.plot_loglog(cell, above), f"{pair}, unit Fréchet scale")
        level = cell["selected_quantile"].item()
        if pd.isna(level):
            set_title(plot.plot_angular_density(cell, below, level=0.05), "No threshold; the top 5%")
        else:
            set_title(plot.plot_angular_density(cell, below), f"Angular density at level {level:.3f}")
    return figure


def figures(section: str, args: argparse.Namespace) -> dict[str, Figure]:
    """Run the examples of one section of the paper, and return their figures by file stem."""
    if section == "6.3":
        cells = run(RATES, args)
        return {RATES: densities(cells), f"{RATES}-paths": paths(cells)}
    names = [name for name in SIMULATED if name.startswith(f"{section}-")]
    truth = model(SIMULATED[names[0]][0])
    cells = {name: run(name, args)["x1:x2"] for name in names}
    if section != "7":
        return {name: diagnostic(cell, truth) for name, cell in cells.items()}
    by_norm = {f"p = {name.rpartition('-')[2]}": cell for name, cell in cells.items()}
    return {"7-norms-paths": paths(by_norm), "7-norms-histograms": histograms(by_norm, truth)}


def main(argv: list[str] | None = None) -> int:
    sections = ["6.1", "6.2", "6.3", "6.4", "7"]
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--rates", type=Path, metavar="FILE", help="US dollars per GBP, CAD, DEM and CHF by date, for example 6.3")
    add("-o", "--output", type=Path, default=Path("results/paper"), metavar="FOLDER", help="(results/paper)")
    add("--format", choices=["png", "pdf", "svg"], default="png")
    add("--preset", choices=["paper", "default"], default="paper", help="how to subsample (paper)")
    add("--seed", type=int, default=0, metavar="S", help="of the simulated data and of the subsamples (0)")
    add("--only", choices=sections, help="one example")
    args = parser.parse_args(argv)
    if not args.rates:
        if args.only == "6.3":
            parser.error("example 6.3 needs --rates FILE")
        sections.remove("6.3")
    try:
        for section in [args.only] if args.only else sections:
            for name, figure in figures(section, args).items():
                print(save(figure, args.output / f"{name}.{args.format}"), flush=True)
    except tailpipe.TailpipeError as error:
        print(f"draw.py: {error}", file=sys.stderr)
        return error.exit_code
    if not (args.rates or args.only):
        print("Example 6.3 was left out: it needs exchange rates, given as --rates FILE.", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
