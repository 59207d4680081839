"""Build the command that installs an optional dependency of tailpipe."""

import re
import shlex
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path


def install_command(extra: str) -> str:
    """Return the shell command that installs the packages of an extra, such as "hpc", for this Python.

    The command lists the packages, and not `tailpipe[extra]`, because that name on PyPI belongs to another project.
    """
    try:
        declared = [line.partition(";") for line in metadata.requires("tailpipe-extremes") or []]
    except metadata.PackageNotFoundError:
        declared = []
    packages = [package.strip() for package, _, marker in declared if re.search(f"extra == .{extra}.$", marker)]
    packages = packages or [f"{Path(__file__).resolve().parents[2]}[{extra}]"]  # a clone that was never installed
    if find_spec("pip"):
        words = [sys.executable, "-m", "pip", "install", *packages]
    else:  # the environments that uv makes have no pip
        words = ["uv", "pip", "install", "--python", sys.executable, *packages]
    return shlex.join(words)
