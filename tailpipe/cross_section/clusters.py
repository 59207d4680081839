"""Find the clusters of series that are extreme together more often than one common factor explains."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform
from scipy.special import gammaln, ndtri, owens_t

from tailpipe.cross_section.joint_counts import RankedPanel, joint_variance

NO_CLUSTER = -1
# These were chosen on the tuning cases of benchmarks/cross_section/network.py.
LEAST_GAP = 0.04  # in χ, between a cluster and the rest of the branch that it joins
LEAST_LEAD = 0.03  # in χ, of a cluster's members with one another over the same members with their peers
LEAST_EDGE = 0.06  # the same over the closest outsider, for a cluster that the factor could explain
NOISE_FACTOR = 0.8  # the gap must exceed this multiple of the most that noise could give any set of that size
LEAST_STABILITY = 1 / 3  # the Jaccard index of two sets of one size that share half of their members
_BLOCKS = 40
_FIT_STEPS = 12


class Dependence(NamedTuple):
    """The χ of all pairs of a panel's usable series. Arrays by pair are in the order of SciPy's condensed matrices."""

    level: float
    faults: list[str]  # for each series, why it is not usable, or ""
    chi: np.ndarray  # NaN for a pair with too few common observations
    top: np.ndarray  # each member's exceedances
    variance: np.ndarray
    errors: np.ndarray  # (pair, block): each block of time's contribution to the sampling error of χ

    @classmethod
    def of(cls, values: np.ndarray, level: float) -> "Dependence":
        """Estimate it from (series, time) values whose upper tail is of interest."""
        panel = RankedPanel(values, level)
        faults = panel.faults_among_all()
        usable = np.flatnonzero([not fault for fault in faults])
        pairs = usable[np.column_stack(np.triu_indices(len(usable), 1))]
        (chi, tops, variance), errors = np.empty((3, len(pairs))), np.zeros((len(pairs), _BLOCKS), np.float32)
        for part, counts in panel.count(pairs, _BLOCKS):
            top, short_blocks = np.maximum(counts.top, 1), counts.residuals.shape[1]
            merging = np.eye(_BLOCKS, dtype=np.float32)[np.arange(short_blocks) * _BLOCKS // short_blocks]
            chi[part], tops[part], errors[part] = counts.chi, top, counts.residuals @ merging / top[:, None]
            variance[part] = joint_variance((counts.chi * top + 0.5) / (top + 1), level) / top
        if (known := np.isfinite(chi)).any():  # clustering in time inflates the variances
            variance *= max(np.mean(np.einsum("pb,pb->p", errors, errors)[known] / variance[known]), 1)
        return cls(level, faults, chi, tops, variance, errors)

    @property
    def usable(self) -> np.ndarray:
        return np.array([not fault for fault in self.faults])

    def resampled(self, rng: np.random.Generator) -> "Dependence":
        """Return χ as it would be, to first order, in a resample of the blocks of time."""
        copies = rng.multinomial(_BLOCKS, np.full(_BLOCKS, 1 / _BLOCKS))
        return self._replace(chi=np.clip(self.chi + self.errors @ np.float32(copies - 1), 0, 1))


def find_clusters(dependence: Dependence) -> np.ndarray:
    """Return each series' cluster as a number or NO_CLUSTER, from a linkage of χ in excess of one factor's."""
    level, known = dependence.level, np.isfinite(dependence.chi)
    variance = float(np.median(dependence.variance[known]))
    weights = np.where(known, np.minimum(variance / dependence.variance, 1), 0)  # a short history counts for less
    loadings, explained = _one_factor(np.nan_to_num(dependence.chi), weights, level)
    excess = np.nan_to_num(dependence.chi - explained) * np.sqrt(weights)
    chi = squareform(explained + excess)
    clusters = _branches(excess, variance, lambda members: _leads_peers(members, chi, loadings))
    if len(clusters) == 1 and _is_top(clusters[0], loadings) and not _has_edge(clusters[0], chi):
        clusters = []  # the series with the highest loadings, under a copula that is far from Gaussian
    labels = np.full(len(chi), NO_CLUSTER)
    for label, members in enumerate(clusters):
        labels[members] = label
    # A sector that dominates the panel is taken for the factor and has no excess, so it is sought in χ itself. It is
    # no mere set of high loadings if there are other clusters, or if the other series are independent of it.
    for members in _branches(explained + excess - level, variance, lambda members: _has_edge(members, chi)):
        means, outside = _mean_chi_with(members, chi)
        is_sector = (labels[outside] != NO_CLUSTER).any() or means[outside].mean() < level + LEAST_LEAD
        parts = np.setdiff1d(labels[members], NO_CLUSTER)  # the clusters that it would replace
        is_new = len(parts) <= 1 or (labels[members] == NO_CLUSTER).mean() > 0.5
        if is_sector and is_new and not np.isin(labels[outside], parts).any():
            labels[members] = labels.max() + 1
    return np.where(labels == NO_CLUSTER, NO_CLUSTER, np.searchsorted(np.setdiff1d(labels, NO_CLUSTER), labels))


def _one_factor(chi: np.ndarray, weights: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit a Gaussian copula with one factor, by the centroid method. Return its loadings, and its χ of each pair."""
    grid = np.linspace(-0.5, 1, 151)
    chi_on_grid = 1 - 2 * owens_t(ndtri(level), np.sqrt((1 - grid) / (1 + grid))) / level
    weighted, weights = squareform(weights * np.interp(chi, chi_on_grid, grid)), squareform(weights)
    loadings = np.full(len(weights), 0.5)
    for _ in range(_FIT_STEPS):  # half steps, since whole ones oscillate
        loadings = (loadings + np.clip(weighted.sum(axis=1) / (weights @ loadings + 1e-9), 0, 1)) / 2
    return loadings, np.interp(squareform(np.outer(loadings, loadings), checks=False), grid, chi_on_grid)


def _branches(excess: np.ndarray, variance: float, accepts: Callable[[np.ndarray], bool]) -> list[np.ndarray]:
    """Return the members of the best branches of an average linkage that stand apart, and that `accepts` passes.

    A branch's score is its size less 1, times its mean excess, and the branches chosen have the greatest total. So a
    series adds to a cluster if its excess with the members is over half of theirs, and one close pair does not displace
    its sector.
    """
    merges = linkage(1 - excess, "average")
    count, children, heights = len(merges) + 1, merges[:, :2].astype(int).tolist(), 1 - merges[:, 2]
    sizes, order = np.append(np.ones(count), merges[:, 3]).astype(int), leaves_list(merges)
    sums, links = np.zeros(len(sizes)), np.full(len(sizes), np.inf)  # the root has no link to the rest
    starts = np.append(np.argsort(order), np.zeros(count - 1, int))  # of each branch in `order`
    for node, ((left, right), height) in enumerate(zip(children, heights, strict=True), count):
        sums[node], starts[node] = sums[left] + sums[right] + sizes[left] * sizes[right] * height, starts[left]
        links[left] = links[right] = height
    pairs = np.maximum(sizes * (sizes - 1) / 2, 1)
    # The largest of m normal errors is about √(2 log m). Here m counts the sets of a size, times 20 for a 5% test.
    log_sets = gammaln(count + 1) - gammaln(sizes + 1) - gammaln(count - sizes + 1) + np.log(20)
    stands_apart = sums / pairs - links > np.maximum(LEAST_GAP, NOISE_FACTOR * np.sqrt(2 * log_sets * variance / pairs))
    best: list[tuple[float, list[np.ndarray]]] = [(0, [])] * count
    for node, (left, right) in enumerate(children, count):
        members, score = order[starts[node] :][: sizes[node]], 2 * sums[node] / sizes[node]
        split = best[left][0] + best[right][0], best[left][1] + best[right][1]
        best.append((score, [members]) if stands_apart[node] and score > split[0] and accepts(members) else split)
    return best[-1][1]


def _mean_chi_with(members: np.ndarray, chi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every series' mean χ with the members other than itself, and the mask of the series outside."""
    outside = np.ones(len(chi), bool)
    outside[members] = False
    return chi[members].sum(axis=0) / (len(members) - 1 + outside), outside


def _leads_peers(members: np.ndarray, chi: np.ndarray, loadings: np.ndarray) -> bool:
    """Return whether the members depend more on one another than on outsiders that load as much on the factor.

    Under one factor they do not, whatever its copula. This also rejects the series that are left over from the sectors.
    """
    means, outside = _mean_chi_with(members, chi)
    peers = outside & (loadings >= min(loadings[members].mean(), np.sort(loadings[outside])[-3:][0]))
    return bool(means[members].mean() - means[peers].mean() > LEAST_LEAD)


def _is_top(members: np.ndarray, loadings: np.ndarray) -> bool:
    """Return whether the members' mean loading is above every outsider's."""
    return bool(loadings[members].mean() > np.delete(loadings, members).max())


def _has_edge(members: np.ndarray, chi: np.ndarray) -> bool:
    """Return whether even the looser members depend clearly more on the others than any outsider does.

    The step must also be large beside the differences among the outsiders, as such steps arise among uneven loadings.
    """
    means, outside = _mean_chi_with(members, chi)
    return bool(np.quantile(means[members], 0.25) - means[outside].max() > max(LEAST_EDGE, 2 * means[outside].std()))


def stability(dependence: Dependence, labels: np.ndarray, resamples: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each cluster's mean Jaccard index with its best match in block resamples (Hennig, 2007).

    Also return, for each series, the fraction of the resamples in which it is in the best match of its cluster.
    """
    rng, original = np.random.default_rng(seed), np.arange(labels.max() + 1)[:, None] == labels
    indices, kept = np.zeros(len(original)), np.zeros(len(labels))
    for _ in range(resamples if len(original) else 0):
        again = find_clusters(dependence.resampled(rng))
        found = np.arange(max(again.max(), 0) + 1)[:, None] == again
        shared = original.astype(float) @ found.T
        jaccard = shared / (original.sum(axis=1)[:, None] + found.sum(axis=1) - shared)
        indices += jaccard.max(axis=1)
        kept += (original & found[jaccard.argmax(axis=1)]).any(axis=0)
    return indices / resamples, np.where(labels == NO_CLUSTER, np.nan, kept / resamples)


def stable_clusters(dependence: Dependence, resamples: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the labels of the clusters that resampling reproduces, and their `stability` by cluster and by series.

    With few exceedances, noise alone makes branches that stand apart, but each resample makes other ones.
    """
    labels = find_clusters(dependence)
    stable, kept = stability(dependence, labels, resamples, seed)
    reproduced = np.flatnonzero(stable >= LEAST_STABILITY)
    is_member = np.isin(labels, reproduced)
    labels = np.where(is_member, np.searchsorted(reproduced, labels), NO_CLUSTER)
    return labels, stable[reproduced], np.where(is_member, kept, np.nan)
