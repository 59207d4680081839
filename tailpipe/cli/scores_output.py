"""Write a backtest's results to a folder of files or to one Excel workbook."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from tailpipe.cli.terminal import say
from tailpipe.plot.catalogue import draw_figure
from tailpipe.plot.style import save
from tailpipe.results import files
from tailpipe.results.output import write_tables


class Output:
    """The folder or workbook named by -o. It is checked before the work starts, so that no input is overwritten."""

    def __init__(self, name: str | None, inputs: list[str], tables: Iterable[str]) -> None:
        self._path = files.local(name or "backtest")
        if (
            self._path.suffix == ".zarr" or (self._path / "zarr.json").exists()
        ):  # -o names a store, probably copied from a `run` command
            self._path = files.beside(str(self._path), "-backtest")
        self._is_workbook = self._path.suffix.lower() == ".xlsx" and not self._path.is_dir()
        self.folder = self._path.parent if self._is_workbook else self._path
        for path in [self._path] if self._is_workbook else (self.folder / f"{table}.csv" for table in tables):
            files.refuse_input(path, inputs)

    def write(
        self,
        record: str,
        tables: Mapping[str, pd.DataFrame],
        settings: Mapping[str, Any],
        percent: list[str],
        figure: tuple[str, Callable[[Any], Any]],
    ) -> None:
        """Write the tables as a workbook, or else the JSON record, each table as CSV, and the named figure."""
        written = write_tables(self._path, tables, settings, percent, as_folder=not self._is_workbook)
        if not self._is_workbook:
            written.append(files.write(self.folder / "scores.json", f"{record}\n".encode()))
            written.append(save(draw_figure(figure[1]), self.folder / figure[0]))
        say(f"Wrote {', '.join(map(str, written))}.")
