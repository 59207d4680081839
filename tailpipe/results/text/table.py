"""Write the table of results and its key for a terminal. A narrow one gets fewer columns."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from tailpipe.estimates.joint import FEWEST_JOINT
from tailpipe.results.choosing import HEADINGS
from tailpipe.results.datasets import groups, pair_labels, settings_of
from tailpipe.results.export import with_dates_as_text
from tailpipe.results.text.layout import Columns, lay_out, spelled
from tailpipe.results.text.statuses import FLAGS, STATUSES
from tailpipe.results.text.units import percent
from tailpipe.results.text.wording import Wording, beyond, short_labels, starts_elsewhere
from tailpipe.text import printable

_LEFT_ALIGNED = ("pair", "window", "status", "seed_range", "level_interval", "threshold_value", "tail_shape", "member")
# What a narrow terminal may leave out, the most wanted first.
_OPTIONAL: tuple[str, ...] = (
    "level_interval",
    *("threshold_value", "chi_common", "status", "tail_shape", "chance_0.1%", "seed_range", "chance_level", "chi"),
    *("eta", "n_obs", "chance_5%", "chance_0.01%", "chi_interval", "n_exceedances", "n_clusters", "radius"),
    "eta_interval",
)
_MOST_NOTES = 10
_MOST_GROUPS = 10  # whose members are listed below the table


def text_table(
    table: pd.DataFrame, results: xr.Dataset, width: int, sorted_by: str | None = None
) -> tuple[list[str], list[str]]:
    """Return the lines of a table of some cells of the results, and the entries of the key that explains it."""
    wording, names = Wording(results), groups(results)
    labels = dict(zip(pair_labels(results), map(printable, short_labels(names)), strict=True))
    members = dict(zip(labels.values(), names, strict=True))
    table = table.assign(pair=table["pair"].map(labels)).reset_index(drop=True)
    is_pair = table["pair"].map({label: len(group) == 2 for label, group in members.items()}).to_numpy(bool)
    larger = table[~is_pair].groupby("pair", sort=False)["window"].idxmax().tolist()  # each group's latest row
    table = with_dates_as_text(table)
    topics = _topics(table, results["marginal_quantile"].to_numpy(), is_pair, wording)
    constant = _constant_columns(table)
    kept = {topic: columns for topic, columns in topics.items() if topic not in constant}
    # Without any chance, as in a store of an older format, its empty columns make way for the others.
    optional = _OPTIONAL if table["chance_0.99"].notna().any() else (*_OPTIONAL, "chance_1%")
    if sorted_by and sorted_by in table and sorted_by not in (*topics, *HEADINGS.values()):
        keys = table[sorted_by]
        kept |= {sorted_by: {sorted_by: keys.astype(str) if sorted_by == "window_start" else spelled(keys, ".4g")}}
    needed = [sorted_by, *(heading for heading, column in HEADINGS.items() if column == sorted_by)]
    optional = tuple(topic for topic in optional if topic not in needed)
    lines, shown, left_out = lay_out(kept, width, optional, _LEFT_ALIGNED)

    for row in larger[:_MOST_GROUPS]:
        lines += ["", *_member_lines(table.iloc[[row]], members[table["pair"][row]], wording, width)]
    shown += ["threshold_value", "tail_shape", "share"] if larger else []

    key = [f"The tail is {wording.tail}."]
    key += [f"In every row: {'; '.join(constant.values())}."] if constant else []
    key += [f"{topic}: {meaning}" for topic, meaning in _meanings(results, wording).items() if topic in shown]
    key += _remarks(table, shown)
    if len(larger) > _MOST_GROUPS:
        key.append(f"Members are listed for {_MOST_GROUPS} of {len(larger):,} groups; choose others with --pair.")
    if left_out:
        key.append(f"No room for {', '.join(left_out)}; --csv has every column.")
    return lines, key


def _topics(table: pd.DataFrame, quantiles: np.ndarray, is_pair: np.ndarray, wording: Wording) -> dict[str, Columns]:
    """Format everything that the terminal table can show as text, in the order of its columns."""

    def between(lower: str, upper: str, spell: str | Callable[[float], str]) -> pd.Series:
        return (spelled(table[lower], spell) + "-" + spelled(table[upper], spell)).mask(table[lower].isna(), "-")

    def marks(column: str) -> pd.Series:
        found = pd.Series("", table.index)
        for name, flag in FLAGS.items():
            if flag.qualifies == column:
                found = found.mask(table[name].fillna(False), found + flag.mark)
        return found.str.ljust(max(found.str.len().max(), 1))

    def own_topics(**columns: pd.Series) -> dict[str, Columns]:
        return {heading: {heading: fields} for heading, fields in columns.items()}

    topics = own_topics(pair=table["pair"], window=table["window"].astype(str))
    elsewhere = _starts_elsewhere(table)
    for quantile in quantiles:
        topic = f"chance_{beyond(quantile)}"
        topics[topic] = {
            topic: spelled(table[f"chance_{quantile:g}"], percent) + np.where(elsewhere, "~", " "),
            "90%_interval": between(f"chance_lower_{quantile:g}", f"chance_upper_{quantile:g}", percent),
            "seen": spelled(table[f"chance_observed_{quantile:g}"], ".0f"),
        }
    level = spelled(table["selected_quantile"], ".3f").mask(table["status"] == "no_threshold", "none")
    values = table[["threshold_value_1", "threshold_value_2"]].to_numpy()
    thresholds = [
        ", ".join(wording.threshold_values(row)) if known else "-"
        for row, known in zip(values, is_pair & np.isfinite(values).any(axis=1), strict=True)
    ]
    topics |= own_topics(
        level=level + marks("selected_quantile"),
        level_interval=between("resampled_lower", "resampled_upper", ".3f"),
        seed_range=between("selected_lower", "selected_upper", ".3f"),
        chance_level=spelled(table["chance_level"].where(elsewhere), ".3f"),
        status=table["status"],
        threshold_value=pd.Series(thresholds),
        chi_common=spelled(table["chi_common"], ".2f"),
        chi=spelled(table["chi"], ".2f"),
        chi_interval=between("chi_lower", "chi_upper", ".2f"),
        eta=spelled(table["eta"], ".2f") + marks("eta"),
        eta_interval=between("eta_lower", "eta_upper", ".2f"),
    )
    if table["resampled_lower"].isna().all():
        del topics["level_interval"]
    topics["tail_shape"] = {f"tail_shape_{member}": _shapes(table, member).where(is_pair, "-") for member in (1, 2)}
    counts = {name: spelled(table[name], ".0f") for name in ("n_obs", "n_exceedances", "n_clusters")}
    return topics | own_topics(**counts, radius=spelled(table["threshold"], ".4g"))


def _shapes(table: pd.DataFrame, member: int) -> pd.Series:
    """Spell one member's tail shapes with their intervals."""
    shape, lower, upper = (spelled(table[f"tail_shape{end}_{member}"], "z.2f") for end in ("", "_lower", "_upper"))
    return (shape + " (" + lower + "," + upper + ")").mask(shape == "-", "-")


def _member_lines(row: pd.DataFrame, names: list[str], wording: Wording, width: int) -> list[str]:
    """Return a table of one group's members, which its own row has no room for."""
    numbers, cell = range(1, len(names) + 1), row.iloc[0]
    columns = {
        "member": list(map(printable, names)),
        "threshold_value": wording.threshold_values([cell[f"threshold_value_{member}"] for member in numbers]),
        "tail_shape": [_shapes(row, member).item() for member in numbers],
        "share": [spelled(row[f"share_{member}"], ".3f").item() for member in numbers],
    }
    lines = lay_out({name: {name: fields} for name, fields in columns.items()}, width, left=_LEFT_ALIGNED)[0]
    return [f"Members of {cell['pair']}, in the window ending {cell['window']}:", *lines]


def _constant_columns(table: pd.DataFrame) -> dict[str, str]:
    """Return the columns that would only repeat themselves, each with the words that stand for it in the key."""
    first, same = table.iloc[0], table[["window", "status", "n_obs"]].nunique(dropna=False) == 1
    constant = {}
    if same["window"]:
        rows = "rows " if pd.api.types.is_integer_dtype(table["window"]) else ""
        constant["window"] = f"{rows}{first['window_start']} to {first['window']}"
    if same["n_obs"] and pd.notna(first["n_obs"]):
        constant["n_obs"] = f"{first['n_obs']:,} observations"
    if same["status"] and first["status"] == "selected":
        constant["status"] = "status selected"
    return constant


def _starts_elsewhere(table: pd.DataFrame) -> np.ndarray:
    return starts_elsewhere(table["chance_level"].to_numpy(), table["selected_quantile"].to_numpy())


def _meanings(results: xr.Dataset, wording: Wording) -> dict[str, str]:
    """Define each topic of the table in plain words."""
    common = f"{100 * settings_of(results)['chi_level']:g}%"
    return {
        "chance_1%": f"the chance that, in one observation, every member is in its own {wording.extreme(0.99)}. "
        "Its 90% interval follows, and then how many times it was seen.",
        **{f"chance_{beyond(q)}": f"the same for the {wording.extreme(q)}." for q in (0.95, 0.999, 0.9999)},
        "level": "the share of observations that count as extreme, all members taken together.",
        "level_interval": "the level's 90% sampling interval, from resamples of the data, with 0 for no threshold.",
        "seed_range": "where 90% of seeds would put the level, with 0 for no threshold. It is no confidence interval.",
        "threshold_value": f"{wording.threshold_meaning}.",
        "chi_common": f"χ, the chance that one member is in its most extreme {common}, given that the other is.",
        "chi": "χ at the selected level.",
        "chi_interval": "the 95% interval of χ at the selected level.",
        "eta": "η, which is 1 if the dependence lasts further out, and ½ for independence.",
        "eta_interval": "the 95% interval of η at the selected level.",
        "tail_shape": "each member's generalised Pareto shape, with its 95% interval. Above 0 its tail is heavy, "
        "and below 0 bounded.",
        "share": "the member's mean part in the extreme observations.",
        "n_exceedances": "the observations beyond the threshold.",
        "n_clusters": "the episodes that the observations beyond the threshold form in time.",
        "radius": "the threshold on the method's own scale.",
    }


def _remarks(table: pd.DataFrame, shown: list[str]) -> Iterator[str]:
    """Yield a line to explain each mark, status and note in the table."""
    if len(levels := table.loc[_starts_elsewhere(table), "chance_level"]):
        span = " to ".join(dict.fromkeys(f"{level:.3f}" for level in (levels.min(), levels.max())))
        yield (
            f"~ the chance starts from another level (chance_level, {span}), because none was selected "
            f"or the selected one has under {FEWEST_JOINT} joint extremes."
        )
    for name, flag in FLAGS.items():
        if table[name].any() and flag.qualifies in (*shown, "selected_quantile"):
            yield f"{flag.mark} {name}: {flag.meaning}"
    present = set(table["status"]) - {"selected"}
    yield from (f"{status.name}: {advice.meaning}" for status, advice in STATUSES.items() if status.name in present)
    notes = table.loc[table["note"] != "", ["pair", "note"]].drop_duplicates()
    yield from (printable(f"{pair}: {note}") for pair, note in notes.head(_MOST_NOTES).to_numpy())
    if len(notes) > _MOST_NOTES:
        yield f"{len(notes) - _MOST_NOTES:,} more notes are in --csv."
