"""Find the tree of strongest tail dependence, and give its series places in a plane."""

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial.distance import cdist, squareform

from tailpipe.cross_section.clusters import Dependence

_LAYOUT_STEPS = 150
_LAYOUT_WORK = 2e8  # steps times the square of the series: a few seconds


def strongest_tree(dependence: Dependence) -> tuple[np.ndarray, np.ndarray]:
    """Return the series from the centre outwards, and each one's parent in the maximum spanning tree of χ, or -1.

    A pair with a shorter history than most is marked down by about twice its extra standard error. Otherwise a series
    of a few months would become a hub by chance. Sets of series that share no dates get separate trees.
    """
    known = np.isfinite(dependence.chi)
    extra_error = np.maximum(dependence.top**-0.5 - np.median(dependence.top[known]) ** -0.5, 0)
    lengths = squareform(np.where(known, 2 - dependence.chi + extra_error, 0))  # SciPy takes 0 for no edge
    tree = csgraph.minimum_spanning_tree(csr_array(np.triu(lengths)))
    steps = csgraph.shortest_path(tree, directed=False, unweighted=True)
    order, parents = [], np.full(len(steps), -1)
    for root in np.argsort(np.where(np.isinf(steps), len(steps), steps).sum(axis=1), kind="stable"):
        if parents[root] < 0:  # the most central series of a tree that has not been walked yet
            walk, found = csgraph.breadth_first_order(tree, root, directed=False)
            parents[walk[1:]], parents[root] = found[walk[1:]], root
            order += walk.tolist()
    return np.array(order), np.where(parents == np.arange(len(parents)), -1, parents)


def lay_out_tree(order: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Return (series, 2) places whose distances follow the number of links between the series.

    Each branch first gets a wedge in proportion to its size, so that no links cross. Stress majorisation then
    evens out the distances.
    """
    count, children = len(order), order[1:]
    parents = np.where(parents < 0, order[0], parents)  # a separate tree is set beside the first
    sizes, places = np.ones(count), np.zeros((count, 2))
    for child in children[::-1]:
        sizes[parents[child]] += sizes[child]
    free, depths = np.zeros(count), np.zeros(count)  # `free` is where the unused part of a series' wedge starts
    for child, parent in zip(children, parents[children], strict=True):
        free[child], depths[child] = free[parent] + 0.5, depths[parent] + 1
        angle = 2 * np.pi * (free[parent] + sizes[child] / 2) / count
        places[child] = depths[child] * np.cos(angle), depths[child] * np.sin(angle)
        free[parent] += sizes[child]
    # A link is longer at a series with many links, to leave room for their names.
    degrees = np.bincount(np.append(children, parents[children]))
    links = csr_array(
        (np.sqrt(degrees[children] + degrees[parents[children]]), (children, parents[children])), (count,) * 2
    )
    wanted = csgraph.shortest_path(links, directed=False) + np.diag(np.full(count, np.inf))
    pull, weights, places = 1 / wanted, wanted**-2, places * links.data.mean()
    for _ in range(min(_LAYOUT_STEPS, int(_LAYOUT_WORK / count**2))):
        push = pull / np.maximum(cdist(places, places), 1e-9)
        places = (weights @ places + push.sum(axis=1)[:, None] * places - push @ places) / weights.sum(axis=1)[:, None]
    return np.asarray(places - places.mean(axis=0))
