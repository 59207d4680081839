"""Draw heat maps of a panel, the map of a grid and the diagnostic of a pair, as PNG, PDF or SVG."""

import argparse
import os
from pathlib import Path

from tailpipe.cli.commands.show import add_cells, open_cells
from tailpipe.cli.terminal import say
from tailpipe.errors import InputError
from tailpipe.text import printable

_FORMATS = ("png", "pdf", "svg")
_MOST_BY_DEFAULT = 10  # pairs whose diagnostics are drawn without --pair or --all


def configure(parser: argparse.ArgumentParser) -> None:
    add_cells(parser, "draw the last window that ends by this date or row (the latest, with each pair's history)")
    add = parser.add_argument
    add("--all", action="store_true", help=f"draw each pair's diagnostic even if there are over {_MOST_BY_DEFAULT}")
    add("-o", "--output", metavar="FILE|FOLDER", help="one figure's file, or a folder (STORE, with -plots for .zarr)")
    add("--format", choices=_FORMATS, type=str.lower, help="the format of the files in a folder (png)")
    add("--dpi", type=int, default=150, metavar="N", help="dots per inch of a PNG, and of points in PDF and SVG (150)")


def execute(args: argparse.Namespace) -> int:
    from tailpipe.panel.pairs import MOST_LISTED
    from tailpipe.plot import catalogue
    from tailpipe.plot.style import save
    from tailpipe.results import files
    from tailpipe.results.datasets import pair_labels
    from tailpipe.times import time_label

    if not 30 <= args.dpi <= 600:
        raise InputError(f"--dpi cannot be {args.dpi}: give 30 to 600")
    target = files.beside(args.store, "-plots") if args.output is None else files.local(args.output)
    one_file = args.output is not None and _is_file(args, target)
    store, results = open_cells(args)
    count = results.sizes["pair"]
    if one_file and count > 1 and (args.pair or args.all):
        raise InputError(f"{target} can hold one figure, not those of {count:,} pairs; give -o a folder")

    figures = [] if args.pair or count == 1 else list(catalogue.overview_figures(results))
    if args.pair or args.all or count <= _MOST_BY_DEFAULT:
        if count > MOST_LISTED:
            raise InputError(f"{count:,} pairs are too many to draw one by one; choose some with --pair")
        pairs = pair_labels(results)
        stems = files.file_stems(pairs if store.shape[0] > MOST_LISTED else store.read("pair").tolist())
        for position, pair in enumerate(pairs):
            figures += catalogue.pair_figures(results, store.input, position, stems[pair], history=not args.window)
    elif not one_file:
        say(f"Drawing the overview of {count:,} pairs. For diagnostics, give --pair A:B or --all.")
    date = "." + time_label(results["window"].to_numpy()[-1]).replace(":", "") if args.window else ""
    for stem, draw in figures[:1] if one_file else figures:
        path = target if one_file else target / f"{stem}{date}.{args.format or 'png'}"
        print(printable(str(save(catalogue.draw_figure(draw), path, args.dpi))), flush=True)
    return 0


def _is_file(args: argparse.Namespace, target: Path) -> bool:
    """Return whether the output is one figure's file rather than a folder. Raise InputError for a wrong suffix."""
    suffix = target.suffix[1:].lower()
    if args.output.endswith(("/", os.sep)) or not suffix or (suffix not in _FORMATS and target.is_dir()):
        return False
    if suffix not in _FORMATS:
        raise InputError(f"cannot draw {target}; end a file's name with .png, .pdf or .svg, and a folder's with /")
    if args.format not in (None, suffix):
        raise InputError(f"--format {args.format} does not match {target}; drop one of them")
    return True
