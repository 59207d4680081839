"""Change one of the model's constants at a time, and print what that does on the tuning panels.

python -m benchmarks.forward.tuning --ftse FILE --fed FILE --hourly FILE --yields FILE --us-yields FILE
    [--only level] [--cases yields] [--held-out]
"""

import argparse
import math
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from benchmarks.forward.cases import HELD_OUT, TUNING, add_sources, panels
from benchmarks.forward.walking import figures, walk_case
from tailpipe.risk.model import volatility

VARIANTS = {
    "as it is": {},
    "level: none, only the Student half": {"rays.PAST_WEIGHT": 0},
    "level: fixed at 5%": {"rays.select_radius_level": lambda _: 0.05},
    "only the past rows": {"rays.PAST_WEIGHT": 0.999},
    "all of the history": {"history.RECENT_ROWS": 10**9},
    "no blend": {"volatility.BLEND": 0},
    "blend of a half": {"volatility.BLEND": 0.5},
    "squares not clipped": {"volatility.CLIP": 1e12},
    "prior twice as wide": {"volatility.PRIOR_SCALE": 2 * volatility.PRIOR_SCALE},
    "margins not pulled to a Student t": {"margins.STUDENT_ROWS": 0},
    "margins pulled harder": {"margins.STUDENT_ROWS": 4000},
    "tail shapes not pulled": {"margins.PRIOR_EXCESSES": 0},
    "scores not clipped": {"correlation.CLIP": math.inf},
    "target of all rows alike": {"correlation.TARGET_HALF_LIFE": math.inf},
    "fixed DCC and freedom": {
        "correlation.NEWS": (0.01,),
        "correlation.PERSISTENCE": (0.995,),
        "correlation.FREEDOMS": (6.0,),
    },
    "shocks: no extra variance": {"shocks.Shocks.after": lambda self, state, row: (self, state.past(row[None])[1])},
    "shocks: from the cap on": {"shocks.ONSET": 1},
    "shocks: fading by 0.5": {"shocks.FADE": 0.5},
    "shocks: fading by 0.85": {"shocks.FADE": 0.85},
    "curves: treated as any panel": {"fitted.is_curve": lambda *_: False},
    "curves: ordinary margins": {"curves.TOLERANCE": -math.inf},
    "curves: margins of ten years": {"curves.RECENT_ROWS": 2500},
    "curves: no Student t in the margins": {"curves.STUDENT_WEIGHT": 0},
    "curves: only a Student t in the margins": {"curves.STUDENT_WEIGHT": 1},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_sources(parser)
    parser.add_argument("--only", default="", help="a word that the variants' names hold")
    parser.add_argument("--cases", default="", help="a word that the cases' names hold")
    parser.add_argument("--held-out", action="store_true", help="measure on the held-out panels, and tune nothing")
    args = parser.parse_args()
    named = {name: case for name, case in (HELD_OUT if args.held_out else TUNING).items() if args.cases in name}
    cases, first = list(panels(named, args)), None
    for _, case, panel in cases:
        panel.attrs["drop_bad_ticks"] = args.held_out and case.source == "ftse"
    print(f"{'':40} skill 2%  skill 0.5%  pinball")
    for name, changes in VARIANTS.items():
        if changes and args.only not in name:
            continue
        with ExitStack() as stack:
            for target, value in changes.items():
                stack.enter_context(patch(f"tailpipe.risk.model.{target}", value))
            found = [figures(walk_case(case, panel, most_rows=3000)) for _, case, panel in cases]
        means = np.mean([[own[key][0] for key in ("skill 2.0%", "skill 0.5%", "pinball")] for own in found], axis=0)
        print(
            f"{name:40}",
            *(f"{value:{'+' if changes else ''}9.4f}" for value in means - (first if changes else 0)),
            flush=True,
        )
        first = first if changes else means


if __name__ == "__main__":
    main()
