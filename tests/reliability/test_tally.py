import numpy as np
import pytest
from reliability.systems import count, evaluate, random_peaks, random_system
from scipy.stats import binomtest

from pimcqr.errors import InputError, RunError
from pimcqr.reliability.bins import PeakBins
from pimcqr.reliability.sampling import bounds, relative_error
from pimcqr.reliability.tally import Tally
from pimcqr.study.system import build_system

NAMES = [f"C{i}" for i in range(19)]


def counted(events, samples):
    return np.outer([events, samples - events], np.ones(3))


def test_merging_is_exact_in_any_order_and_grouping():
    peaks = random_peaks(np.random.default_rng(0), 90_000, 19, correlation=0)
    parts = [count(NAMES, part, 330, exact=part + 0.1) for part in np.split(peaks, [0, 1, 500, 70_000])]
    whole = count(NAMES, peaks, 330, exact=peaks + 0.1)
    assert Tally.merge(parts) == Tally.merge([Tally.merge(parts[:1:-1]), parts[1]]) == whole
    assert whole.samples == 90_000 and whole != parts[-1]


def test_unlike_counts_do_not_merge():
    peaks = np.full((1, 19), 330.0)
    for other in (count(NAMES, peaks, 332), count(NAMES[::-1], peaks), count(NAMES, peaks, exact=peaks)):
        with pytest.raises(ValueError, match="cannot be merged"):
            Tally.merge([count(NAMES, peaks), other])


def test_bytes_round_trip_and_damage_is_noticed():
    counts = count(["β 1", "<b>"], random_peaks(np.random.default_rng(1), 100, 2))
    data = counts.to_bytes()
    assert Tally.from_bytes(data) == counts
    for damaged in (b"", b"text", data[: len(data) // 2], data[:200] + bytes(50) + data[250:]):
        with pytest.raises(InputError, match="damaged"):
            Tally.from_bytes(damaged)


def test_failures_are_the_logic_in_each_sample():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        _, system = random_system(rng)
        peaks = random_peaks(rng, 300, 19)
        expected = evaluate(system, peaks[:, ::-1] >= 331)[system.top].sum()
        assert count(NAMES[::-1], peaks).outcomes(system)[0, 0] == expected


def test_a_peak_at_the_limit_fails():
    assert count(["A"], np.array([[331.0], [330.999999]])).outcomes(build_system(None, ["A"]))[0, 0] == 1


def test_peaks_far_outside_the_bins_are_kept():
    peaks = np.array([[-1e30], [330], [1e30]])
    counts = Tally.of(["A"], [331], PeakBins.around([330], [0]), hot=peaks, point=peaks, cool=peaks)
    assert counts.histograms[1, 0, [0, -1]].tolist() == [1, 1]
    assert (counts.least[1, 0], counts.greatest[1, 0]) == (-1e30, 1e30)


def test_bad_peaks_are_never_counted():
    with pytest.raises(RunError, match="B is not finite"):
        count(["A", "B"], np.array([[330, np.nan]]))
    with pytest.raises(ValueError, match="ordered"):
        count(["A"], np.array([[330.0]]), band=-0.2)


@pytest.mark.parametrize(("events", "samples"), [(0, 10), (1, 10), (10, 10), (830, 100_000), (0, 10**8)])
def test_bounds_are_clopper_pearson(events, samples):
    assert bounds(counted(events, samples)) == pytest.approx(
        tuple(binomtest(events, samples).proportion_ci()), rel=1e-4
    )


def test_relative_error_falls_with_the_root_of_the_failures():
    assert relative_error(counted(0, 1000)) == np.inf
    assert relative_error(counted(10_000, 10**8)) == pytest.approx(0.0196, rel=0.01)
