"""The study's correlations, as a matrix."""

from itertools import permutations

import numpy as np

from pimcqr.study.schema import Study


def correlation_matrix(study: Study) -> tuple[list[str], np.ndarray]:
    """The names that are in any correlation, and the correlations of their standard normals."""
    names = list(dict.fromkeys(name for correlation in study.correlations for name in correlation.between))
    place, matrix = {name: index for index, name in enumerate(names)}, np.eye(len(names))
    for correlation in study.correlations:
        for first, second in permutations(correlation.between, 2):
            matrix[place[first], place[second]] = correlation.coefficient
    return names, matrix
