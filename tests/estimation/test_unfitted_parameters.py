"""Parameters that following a log does not fit."""

import pytest

from pimcqr import load_study
from pimcqr.estimation.correlation.board_model import prior_of
from pimcqr.estimation.correlation.marginals import with_parameters
from pimcqr.study.copula import correlation_matrix


@pytest.mark.parametrize("fitted", [[], ["standoff"]])
def test_two_choices_stay_correlated_in_the_updated_study(fitted):
    choice = {"distribution": "choice", "values": [0.5, 2.0]}
    together = {"between": ["lock_left", "lock_right", *fitted], "coefficient": 0.9}
    changes = {"parameters.lock_left": choice, "parameters.lock_right": choice, "correlations": [together]}
    study = load_study("card", changes)
    names, matrix = correlation_matrix(with_parameters(study, prior_of(study), "a log"))
    assert matrix[names.index("lock_left"), names.index("lock_right")] == 0.9
