"""Quasi-stationary distributions, against their definition and their eigenvalue equation."""

import itertools
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import BY_REGION, models
from precise import EDGE_MODELS, generator, states
from scipy.optimize import brentq

from tunnelkit import ConvergenceError, Model, exact

SLOPE = BY_REGION["II"]
WAITING = {"fixation": lambda n: n[0] + n[1] > 0, "wild_type_loss": lambda n: n[0] > 0}


def survivors(m, N, until):
    """Return the states still waiting, and their distribution after a very long time."""
    kept = [k for k, n in enumerate(states(N)) if WAITING[until](n)]
    with mpmath.workdps(80):
        Q = np.array(generator(m, N).tolist())[np.ix_(kept, kept)]
        P = np.eye(len(kept)) + Q / (2 * N)
        for _ in range(130):
            P = P @ P
            P /= P.max()
        pi = P[-1] / P[-1].sum()
        return np.array(states(N))[kept], pi.astype(float), float(-1 / (pi @ Q).sum())


def assert_is_the_limit(m, N, until, rtol=1e-9):
    n, pi, lifetime = survivors(m, N, until)
    state = exact.quasi_stationary(m, N, until=until)
    np.testing.assert_allclose(state.probabilities[n[:, 0], n[:, 1]], pi, rtol=rtol, atol=1e-300)
    assert state.lifetime == pytest.approx(lifetime, rel=1e-9)


@pytest.mark.parametrize("until", WAITING)
@pytest.mark.parametrize("N", [2, 3])
@pytest.mark.parametrize("m", EDGE_MODELS[:1] + EDGE_MODELS[2:], ids=repr)
def test_it_is_the_limit_of_the_survivors(m, N, until):
    assert_is_the_limit(m, N, until)


def test_wild_type_loss_needs_no_second_mutation():
    assert_is_the_limit(replace(SLOPE, u2=0), 4, "wild_type_loss")
    with pytest.raises(ValueError, match="u1 = 0"):
        exact.quasi_stationary(replace(SLOPE, u1=0), 4, until="wild_type_loss")


@pytest.mark.parametrize("gap", [-1e-3, -1e-7, 1e-7, 1e-3])
def test_when_interior_and_edge_last_almost_equally_long(gap):
    def log_ratio(u1):
        interior = exact.quasi_stationary(replace(SLOPE, u1=u1), 4, until="wild_type_loss")
        return interior.log_lifetime - exact.edge_quasi_stationary(SLOPE, 4).log_lifetime - gap

    m = replace(SLOPE, u1=brentq(log_ratio, 1e-3, 0.1, xtol=1e-16))
    assert_is_the_limit(m, 4, "fixation", rtol=1e-13 / abs(gap))
    assert (exact.quasi_stationary(m, 4).probabilities[1:].sum() > 0) == (gap > 0)


def test_an_exact_tie_goes_to_the_edge():
    state = exact.quasi_stationary(Model(r1=1, r2=1, u1=0.1, u2=0.1), 1)
    assert state.probabilities.tolist() == [[0, 1], [0, 0]]
    assert state.lifetime == pytest.approx(10, rel=1e-12)


@pytest.mark.parametrize("u1", [0.24, 0.2499, 0.2501])
def test_when_two_interior_rates_are_close(u1):
    # All-0 is left at the rate 4 u1 and hardly ever regained; the last wild type goes at rate 1.
    assert_is_the_limit(Model(r0=1e-12, r1=1, r2=1, u1=u1, u2=0.1), 4, "wild_type_loss")


@pytest.mark.parametrize(
    ("m", "N"),
    [
        *((m, 120) for m in BY_REGION.values()),
        (Model(r1=0.5, r2=0.7, u1=1e-3, u2=1e-3), 200),
        (Model(r1=1e-3, r2=2e-3, u1=1e-6, u2=1e-6), 130),
        (Model(r1=30, r2=1000, u1=1e-2, u2=1e-2), 130),
    ],
    ids=repr,
)
def test_even_the_smallest_entries_balance(m, N):
    state = exact.quasi_stationary(m, N, until="wild_type_loss")
    log_pi, n = state.log_probabilities, np.array(states(N)[N + 1 :])
    rates, gain = m.rates(n), np.zeros((N + 1, N + 1))
    for i, j in itertools.permutations(range(3), 2):
        to = n - np.eye(3, dtype=int)[i] + np.eye(3, dtype=int)[j]
        on = (n[:, i] > 0) & (to[:, 0] > 0)
        source, target = tuple(n[on, :2].T), tuple(to[on, :2].T)
        gain[target] += rates[on, i, j] * np.exp(log_pi[source] - log_pi[target])
    found = gain[n[:, 0], n[:, 1]] + np.exp(-state.log_lifetime)
    np.testing.assert_allclose(found, rates.sum(axis=(1, 2)), rtol=1e-10)


@given(models, st.integers(1, 30))
def test_the_lifetime_is_the_mean_time_from_the_distribution(m, N):
    times = exact.fixation_times(m, N)
    state, edge = exact.quasi_stationary(m, N), exact.edge_quasi_stationary(m, N)
    assert state.probabilities.sum() == pytest.approx(1, rel=1e-12)
    assert state.lifetime == pytest.approx((state.probabilities * times).sum(), rel=1e-9)
    assert edge.lifetime == pytest.approx(edge.probabilities @ times[0], rel=1e-9)


def test_the_edge_past_the_range_of_a_float():
    m, N = Model(r1=1.1, r2=1, u1=0.01, u2=0.01), 100_000
    state = exact.edge_quasi_stationary(m, N)
    expected = exact.log_edge_fixation_time(m, N, 89_000)
    assert state.log_lifetime == pytest.approx(expected, rel=0, abs=1e-8)
    last_step = np.log(m.rates([0, 1, N - 1])[1, 2]) + state.log_probabilities[1]
    assert last_step == pytest.approx(-expected, rel=0, abs=1e-8)
    assert repr(state) == "QuasiStationary(N=100000, log_lifetime=6165.84)"
    with pytest.raises(OverflowError, match="log_lifetime"):
        _ = state.lifetime


@pytest.mark.parametrize("until", ["loss", None, 1])
def test_until_is_checked(until):
    with pytest.raises(ValueError, match="until must be"):
        exact.quasi_stationary(SLOPE, 5, until=until)


def test_rates_that_agree_to_every_digit_are_refused():
    # All-0 is left for good at the rate 4 u1 = 1, and the last wild-type cell dies at rate 1.
    m = Model(r0=0, r1=1, r2=1, u1=0.25, u2=0.1)
    with pytest.raises(ConvergenceError, match="two slowest rates"):
        exact.quasi_stationary(m, 4, until="wild_type_loss")
