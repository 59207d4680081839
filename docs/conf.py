"""Configure the manual's site, which `make docs` builds from these pages and the docstrings."""

import tailpipe

project, release = "tailpipe", tailpipe.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
nb_execution_in_temp, nb_execution_raise_on_error, nb_execution_timeout = True, True, 300
nb_output_stderr = "remove"
autodoc_typehints, numpydoc_show_class_members = "none", False
