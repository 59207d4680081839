"""Write a starter pipeline file, a monitoring one, and job scripts and profiles for clusters."""

import argparse
from pathlib import Path

from tailpipe.cli.summary import show
from tailpipe.errors import InputError

_TEMPLATES = Path(__file__).parents[1] / "templates"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", default=".", type=Path, metavar="FOLDER", help="where to (here)")


def execute(args: argparse.Namespace) -> int:
    for template in sorted(path for path in _TEMPLATES.rglob("*") if path.is_file()):
        target = args.folder / template.relative_to(_TEMPLATES)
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
