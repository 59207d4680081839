"""Which members are extreme together: the faces of the simplex that carry mass, and principal components."""

from itertools import combinations

import numpy as np

from tailpipe.tails.measure import TUNING, Extremes

# These are chosen by judgement, on the tuning panels of benchmarks/tails/faces.py.
_FEWEST_PER_MEMBER = 15  # extreme observations
_LEAST_PART = 0.1  # of its members' mass that a face must carry to be kept
_MOST_CANDIDATES = 300
_SCALES = (0.3, 1.5)  # the bounds of the mean log distance from a face's member to its largest


def find_faces(frechet: np.ndarray, level: float) -> list[tuple[np.ndarray, float]]:
    """Return the members of each face, and its part of the angular distribution, the largest first.

    Each extreme observation is modelled as coming from one face. That face's members lie an exponential log distance
    below the largest, and the others are ordinary unit Fréchet values. The mixture is fitted by EM. The candidates are
    the patterns that the observations show, as in DAMEX (Goix, Sabourin and Clémençon, 2017).
    """
    members, size = frechet.shape
    # With many members, the threshold must be high for two faces to be seldom extreme at once.
    threshold = min(max(2 / level, 10 * members), size / _FEWEST_PER_MEMBER)
    # A record that is too short for that has more coincidences, so the union of two faces needs more mass.
    least_for_union = _LEAST_PART * np.clip(10 * members / threshold, 1, 4)
    points = frechet.T[frechet.max(axis=0) >= min(threshold, frechet.max())]
    leaders, distances = points.argmax(axis=1), np.log(points.max(axis=1, keepdims=True) / points)
    is_leader = leaders[:, None] == np.arange(members)
    ordinary = -np.log(points) - np.minimum(1 / points, 1)  # the log density of log Z, bounded for small values

    def evidence(scale: float) -> np.ndarray:
        """Return the log likelihood ratio of each member being in an observation's face."""
        return np.where(is_leader, 0, -np.log(scale) - distances / scale - ordinary)

    scale = 1.0
    faces = _candidates(evidence(scale), is_leader)
    priors = np.full(len(faces), 1 / len(faces))
    while True:
        for _ in range(15):
            scores = np.where(faces.T[leaders], evidence(scale) @ faces.T + np.log(priors / faces.sum(axis=1)), -np.inf)
            posteriors = np.exp(scores - scores.max(axis=1, keepdims=True))
            posteriors /= posteriors.sum(axis=1, keepdims=True)
            priors, inside = posteriors.mean(axis=0) + 1e-12, posteriors @ faces * ~is_leader
            scale = float(np.clip((inside * distances).sum() / (inside.sum() + 1e-12), *_SCALES))
        # Points were chosen by their largest member, and the angular distribution goes by the sum.
        masses = (posteriors * (np.exp(-distances) @ faces.T)).sum(axis=0)
        masses /= masses.sum()
        parts = masses * members / faces.sum(axis=1)
        weak = np.flatnonzero((parts < _LEAST_PART) & (faces.sum(axis=1) > 1))
        if not len(weak):
            weak = np.flatnonzero((parts < least_for_union) & _are_unions(faces, faces[parts >= least_for_union]))
        if not len(weak):
            break
        # Drop the weakest few at a time, so that near copies of a face hand their mass to it.
        dropped = weak[np.argsort(parts[weak])[: 1 + len(weak) // 3]]
        faces, priors = np.delete(faces, dropped, axis=0), np.delete(priors, dropped)
    kept = [face for face in np.argsort(-masses, kind="stable") if parts[face] >= _LEAST_PART]
    return [(np.flatnonzero(faces[face]), float(masses[face] / masses[kept].sum())) for face in kept]


def _are_unions(faces: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether each face is made up of two of the other faces."""
    unions = {(first | second).tobytes() for first, second in combinations(others, 2)}
    return np.array([face.tobytes() in unions for face in faces])


def _candidates(evidence: np.ndarray, is_leader: np.ndarray) -> np.ndarray:
    """Return (face, member) masks: the commonest patterns, each member with its usual partners and alone, and all."""
    members = evidence.shape[1]
    patterns, counts = np.unique((evidence > 0) | is_leader, axis=0, return_counts=True)
    common = patterns[np.argsort(-counts, kind="stable")[:_MOST_CANDIDATES]]
    alone = np.eye(members, dtype=bool)
    return np.unique(np.vstack([common, (is_leader.T @ evidence > 0) | alone, alone, np.ones(members, bool)]), axis=0)


def principal_components(frechet: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the tail pairwise dependence matrix (Cooley and Thibaud, 2019), its loadings and their explained parts.

    Each entry is 2 E √(W(1 - W)) under that pair's own angular distribution, which is far less biased than the whole
    group's. The matrix is then made positive semidefinite.
    """
    matrix = np.eye(len(frechet))
    for pair in map(list, combinations(range(len(frechet)), 2)):
        shares, weights = Extremes.above(frechet[pair], level, 1, True, TUNING).measure()
        matrix[pair, pair[::-1]] = 2 * weights @ np.sqrt(shares.prod(axis=0))
    values, vectors = np.linalg.eigh(matrix)
    roots = vectors * np.sqrt(np.maximum(values, 0))
    roots /= np.linalg.norm(roots, axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(matrix := roots @ roots.T)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    signs = np.sign(vectors[abs(vectors).round(9).argmax(axis=0), np.arange(len(values))])  # the same with any LAPACK
    return matrix, vectors * signs, values / values.sum()
