"""Write a starter pipeline file, a monitoring one, and job scripts and profiles for clusters."""

import argparse
from pathlib import Path

from tailpipe.cli.summary import show
from tailpipe.errors import InputError

_PACKAGE = Path(__file__).parents[2]


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    parser.add_argument(
        "folder", nargs="?", default=".", type=Path, metavar="FOLDER", help="where to write them (the current folder)"
    )


def execute(args: argparse.Namespace) -> int:
    """Copy each starter file that the folder does not have yet, and return the exit code."""
    # A wheel holds copies of the files that a checkout has at its top.
    root = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent
    templates = {args.folder / name: root / "pipelines" / name for name in ("pipeline.toml", "ecb-monitor.toml")}
    templates |= {args.folder / "cluster" / path.name: path for path in sorted((root / "cluster").iterdir())}
    for target, template in templates.items():
        if target.exists() or target.is_symlink():
            show(f"{target} exists and was left as it is")
            continue
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content := template.read_bytes())
            if content.startswith(b"#!"):
                target.chmod(target.stat().st_mode | 0o100)
        except OSError as error:
            raise InputError(f"cannot write {target}: {error.strerror}; name another folder") from None
        show(str(target))
    return 0
