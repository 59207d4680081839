import subprocess
import sys

import numpy as np

import tailpipe
from tests.samples import QUICK, prices

IN_A_NOTEBOOK = """
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
import sys, tailpipe
cell = tailpipe.open_cell(sys.argv[1], "<b>x</b>:=1+1")
for shown in cell, cell[["status_name", "chi"]], cell["chi"].to_dataset():
    forms = shell.display_formatter.format(shown)[0]
    print(forms["text/html"][:30].splitlines()[0], "|", forms["text/plain"].splitlines()[0][:16])
"""


def test_the_summary_gives_the_threshold_in_the_datas_units():
    cell = tailpipe.select_threshold(np.log(prices("AB")).diff(), tail="lower", level=0.2, **QUICK)
    first, second = cell["threshold_value"].values
    assert (
        f"Threshold: A {first:.3g} and B {second:.3g}, with {cell['n_exceedances'].item():.0f} exc"
        in tailpipe.summary(cell)
    )


def test_a_notebook_shows_the_summary_first_and_other_datasets_as_ever(hostile, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    shown = subprocess.check_output([sys.executable, "-c", IN_A_NOTEBOOK, hostile], text=True).splitlines()
    assert shown[0] == "<p>&lt;b&gt;x&lt;/b&gt;:=1+1,  | <b>x</b>:=1+1, 6"
    assert [(line[:4], line[-16:]) for line in shown[1:]] == [("<div", "<xarray.Dataset>")] * 2
