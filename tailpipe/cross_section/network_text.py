"""The summary of a network."""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from tailpipe.text import counted, listed, one_line

UNCERTAIN = 0.6  # a cluster with a lower stability should not be trusted as it stands
_MOST_NAMES, _MOST_LINKS = 24, 10


def heading(facts: Mapping[str, Any], series: int) -> str:
    """Say what the network is of."""
    return f"Network of {series:,} series: {facts['tail']}, {facts['period']}, χ at the {100 * facts['level']:g}% level"


def summary_lines(
    facts: Mapping[str, Any], clusters: pd.DataFrame, tree: pd.DataFrame, series: pd.DataFrame
) -> list[str]:
    """Return the summary, given the tables of a `Network`."""
    used = series[series["note"] == ""]
    lines = [f"{heading(facts, len(used))}."]
    if len(clusters):
        lines += _cluster_lines(clusters, facts["resamples"])
        if len(alone := used.index[used["cluster"].isna()]):
            lines += _wrapped(f"In no cluster ({len(alone):,}): {listed(alone, _MOST_NAMES)}.")
    elif len(used) == 3:
        lines.append("No clusters: three series are too few to tell a cluster from one common factor.")
    else:
        lines.append("No clusters: no set of series is clearly extreme together more often than one factor explains.")
    shown = tree[:_MOST_LINKS]
    lines.append(f"The tree's {f'strongest {len(shown)} of ' * (len(shown) < len(tree))}{counted(len(tree), 'link')}:")
    lines += [f"  χ {chi:.2f}  {one_line(source)} - {one_line(target)}" for source, target, chi in shown.to_numpy()]
    hubs = pd.concat([tree["source"], tree["target"]]).value_counts()
    if len(shown) < len(tree):
        lines.append(f"Most links: {listed(f'{name} ({links})' for name, links in hubs[:3].items())}.")
    if facts["ragged"]:
        lines.append(
            "Histories differ, so a series may be a hub only because dependence was high during its own dates."
        )
    for note, left_out in series.drop(used.index).groupby("note"):
        lines += _wrapped(f"Left out, with {note}: {listed(left_out.index, _MOST_NAMES)}.")
    return lines


def _cluster_lines(clusters: pd.DataFrame, resamples: int) -> list[str]:
    lines = [
        f"{counted(len(clusters), 'cluster')}, extreme together more often than one common factor explains:",
        "      size  χ within  χ outside  stability  members, the most central first",
    ]
    for number, (size, stable, within, outside, members) in enumerate(clusters.itertuples(index=False), 1):
        figures = f"{number:4}{size:6}{within:10.2f}{outside:11.2f}{stable:11.2f}{'?' if stable < UNCERTAIN else ' '} "
        lines += _wrapped(figures + listed(members, _MOST_NAMES), len(figures))
    doubt = "; ? marks uncertain membership" * bool((clusters["stability"] < UNCERTAIN).any())
    return [*lines, f"Stability is the mean overlap with the clusters of {resamples} block resamples{doubt}."]


def _wrapped(line: str, indent: int = 2) -> list[str]:
    return textwrap.wrap(line, 110, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False)
