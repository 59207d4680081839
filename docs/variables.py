"""Write the table of variables in store.md from their declarations. `make docs` runs this."""

import re
from pathlib import Path

from tailpipe.store.schema import ALERT_VARIABLES, VARIABLES

PAGE = Path(__file__).parent / "reference" / "store.md"


def updated_page() -> str:
    """Return the page with a row for each declared variable."""
    rows = [f"| `{name}` | {', '.join(v.dims)} | {v.meaning} |\n" for name, v in (VARIABLES | ALERT_VARIABLES).items()]
    table = r"(\| Variable \| Further dimensions .*\n.*\n)(\|.*\n)+"
    return re.sub(table, lambda found: found[1] + "".join(rows), PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(updated_page(), "utf-8")
