"""The one-dimensional WKB results against high-precision arithmetic and the exact edge chain."""

import math
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import BY_REGION, mutation_probabilities
from reference import rows
from scipy.integrate import quad
from scipy.special import logsumexp

from tunnelkit import Model, wkb1d

HILL = BY_REGION["I"]


def edge(r1, r2, u2):
    return Model(r1=r1, r2=r2, u1=0.01, u2=u2)


edges = st.builds(
    lambda r1, share, u2: edge(r1, share * (1 - u2) * r1, u2),
    st.floats(0.5, 1.5),
    st.floats(0.01, 0.999),
    mutation_probabilities,
)

AWKWARD = {
    "ordinary": HILL,
    "on r2 = u2 r1": edge(2, 0.5, 0.25),
    **{f"r2 = u2 r1 {gap:+g}": edge(2, 0.5 + gap, 0.25) for gap in (1e-15, -1e-13, 1e-8, -1e-3)},
    **{f"a1 - a2 = {gap:g}": edge(1.1, 1.089 - gap, 0.01) for gap in (1e-3, 1e-8, 1e-14)},
    "tiny u2": edge(1.1, 1, 1e-14),
    "tiny u2, nearly neutral": edge(1, 1 - 1e-12, 1e-14),
    "tiny u2, at the border": edge(1, 1 - 1.1e-14, 1e-14),
    "u2 = 1e-300": edge(1.1, 1, 1e-300),
    "u2 near 1": edge(1, 1e-13, 1 - 1e-12),
    "tiny r2": edge(1, 1e-200, 0.01),
}
awkward = pytest.mark.parametrize("m", AWKWARD.values(), ids=AWKWARD)


def precise(m):
    """The parameters in high precision, with r2 nudged off the removable singularity."""
    return mp.mpf(m.r1), mp.mpf(m.r2) * (1 + mp.mpf(10) ** -60), mp.mpf(m.u2)


def edge_rates(m, n, N=1):
    rates = m.rates(np.stack([0 * n, n, N - n], axis=-1))
    return rates[..., 2, 1], rates[..., 1, 2]


def exact_edge(m, N):
    """ln(time) and ln(share of it at each n1) for the chain started at M2."""
    up, down = edge_rates(m, np.arange(1, N + 1), N)
    climb = np.concatenate([[0], np.cumsum(np.log(up[:-1] / down[:-1]))])
    inflow = np.where(climb.argmax() >= np.arange(N), -climb, -np.inf)
    log_stay = climb + np.logaddexp.accumulate(inflow) - np.log(down)
    return logsumexp(log_stay), log_stay - logsumexp(log_stay)


@pytest.mark.parametrize("row", rows("edge_action"))
def test_reference_barriers(row):
    assert wkb1d.action(row.model) == row.expected


@awkward
@mp.workdps(400)
def test_time_equals_the_published_formula_in_high_precision(m):
    r1, r2, u2 = precise(m)
    a1, gap = (1 - u2) * r1, r2 - u2 * r1
    S = u2 * r1 / gap * mp.log(u2 * r1 * a1 / (r1 - r2)) + mp.log(a1) - r2 / gap * mp.log(r2)
    C = mp.sqrt(2 * mp.pi * r1 * r2 / u2) * (1 - u2) * (r1 - r2) / (a1 - r2) ** 2
    assert wkb1d.action(m) == pytest.approx(float(S), rel=1e-14, abs=0)
    assert wkb1d.prefactor(m) == pytest.approx(float(C), rel=2e-13, abs=0)
    expected = float(mp.log(C / 10) + 100 * S)
    assert wkb1d.log_fixation_time(m, 100) == pytest.approx(expected, rel=1e-14)


@awkward
@mp.workdps(400)
def test_action_and_momentum_keep_their_digits_along_the_edge(m):
    r1, r2, u2 = precise(m)
    a1, feed = (1 - u2) * r1, u2 * r1

    def integral(x):
        down, up = feed * x + r2 * (1 - x), a1 * (1 - x)
        return down * mp.log(down) / (feed - r2) + (up * mp.log(up) / a1 if up else 0)

    for x in (1e-20, 1e-6, 0.3, 0.9, 1 - 1e-10, 1):
        S = integral(mp.mpf(x)) - integral(1 - feed / (r1 - r2))
        assert wkb1d.action(m, x) == pytest.approx(float(S), rel=1e-13, abs=0)
        if x < 1:
            p = mp.log((r2 + feed * x / (1 - mp.mpf(x))) / a1)
            assert wkb1d.momentum(m, x) == pytest.approx(float(p), rel=1e-13, abs=0)


@given(edges, st.floats(0.01, 0.99))
def test_the_path_has_zero_energy_and_its_area_is_the_action(m, x):
    up, down = edge_rates(m, np.array(x))
    p = wkb1d.momentum(m, x)
    assert up * math.exp(p) + down * math.exp(-p) == pytest.approx(up + down, rel=1e-12)
    area, _ = quad(lambda y: wkb1d.momentum(m, y), 0, x, epsabs=1e-12)
    assert wkb1d.action(m, x) - wkb1d.action(m) == pytest.approx(area, abs=1e-9)
    assert wkb1d.action(m, x) >= 0


@given(edges, st.floats(0.01, 0.99))
def test_amplitude_follows_from_the_rates(m, x):
    up, down = edge_rates(m, np.array([x, 1 - m.u2 * m.r1 / (m.r1 - m.r2)]))
    assert wkb1d.amplitude(m, x) == pytest.approx(up[1] / math.sqrt(up[0] * down[0]), rel=1e-8)


@pytest.mark.parametrize("m", [HILL, BY_REGION["II"], edge(2, 0.5, 0.25), edge(1, 0.1, 0.4)])
def test_errors_against_the_exact_chain_fall_like_one_over_N(m):
    def errors(N):
        log_time, log_pi = exact_edge(m, N)
        n = np.array([1, 5, 9]) * N // 10
        return np.append(
            wkb1d.log_distribution(m, N, n) - log_pi[n - 1],
            wkb1d.log_fixation_time(m, N) - log_time,
        )

    coarse, fine = errors(10_000), errors(40_000)
    assert np.abs(fine).max() < 0.01
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_distribution_is_normalized_for_large_N():
    assert wkb1d.distribution(HILL, 1e5, np.arange(1, 1e5)).sum() == pytest.approx(1, abs=1e-3)


def test_boundary_layer_holds_where_wkb_fails_and_then_joins_it():
    N, n = 50_000, np.array([1, 2, 10, 100])
    exact = np.exp(exact_edge(HILL, N)[1][n - 1])
    assert wkb1d.boundary_layer(HILL, N, n) / exact == pytest.approx(1, abs=0.01)
    assert wkb1d.distribution(HILL, N, 1) / exact[0] > 30
    overlap = wkb1d.boundary_layer(HILL, N, 200) / wkb1d.distribution(HILL, N, 200)
    assert overlap == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("r2, u2", [(1, 1e-3), (1, 1e-6), (1, 1e-14), (1e-5, 0.1), (1e-30, 0.1)])
def test_correction_mends_rare_mutation_and_a_nearly_sterile_type_2(r2, u2):
    m, N = edge(1.3, r2, u2), 100
    log_time, _ = exact_edge(m, N)
    assert log_time - wkb1d.log_fixation_time(m, N) > 0.4
    assert wkb1d.log_fixation_time(m, N, corrected=True) == pytest.approx(log_time, abs=0.02)


@pytest.mark.parametrize("N", [1, 10, 900, 1000, 10**5])
@mp.workdps(40)
def test_correction_is_gamma_over_stirling(N):
    ratio = mp.mpf(HILL.u2) * HILL.r1 / HILL.r2
    expected = sum(
        mp.loggamma(z) + z - z * mp.log(z) + mp.log(z / (2 * mp.pi)) / 2
        for z in (N * ratio, N / ratio)
    )
    found = wkb1d.log_fixation_time(HILL, N, corrected=True) - wkb1d.log_fixation_time(HILL, N)
    assert found == pytest.approx(float(expected), abs=1e-12)


def test_sterile_type_2_is_answered_or_explained():
    m = edge(1, 0, 0.25)
    assert wkb1d.action(m) == pytest.approx(math.log(4))
    assert wkb1d.distribution(m, 400, 300) == pytest.approx(
        math.comb(400, 300) * 3**300 / 4**400, rel=2e-3
    )
    assert wkb1d.log_fixation_time(m, 400, corrected=True) == pytest.approx(
        exact_edge(m, 400)[0], abs=2e-3
    )
    for ask in (wkb1d.fixation_time, lambda m, N: wkb1d.boundary_layer(m, N, 1)):
        with pytest.raises(ValueError, match="r2 = 0.*corrected=True"):
            ask(m, 400)
    with pytest.raises(ValueError, match="diverges"):
        wkb1d.momentum(m, 0)


@given(edges, st.sampled_from([1e-200, 0.37, 3, 1e200]))
def test_only_the_ratio_of_r1_to_r2_matters(m, scale):
    other = Model(r0=0, r1=m.r1 * scale, r2=m.r2 * scale, u1=1, u2=m.u2)
    assert wkb1d.log_fixation_time(other, 50) == pytest.approx(
        wkb1d.log_fixation_time(m, 50), rel=1e-11
    )


@given(edges, st.integers(1, 100), st.booleans())
def test_fixation_probability_grows_from_0_to_1(m, N, corrected):
    tau = wkb1d.fixation_time(m, N, corrected=corrected)
    P = wkb1d.fixation_probability(m, N, tau * np.array([0, 0.1, 1, 50]), corrected=corrected)
    assert list(P) == pytest.approx([0, 1 - math.exp(-0.1), 1 - 1 / math.e, 1])


def test_results_past_the_range_of_a_float():
    tiny = wkb1d.fixation_probability(HILL, 60_000, 1)
    assert tiny * wkb1d.fixation_time(HILL, 60_000) == pytest.approx(1, rel=1e-12)
    with pytest.raises(OverflowError, match="wkb1d.log_fixation_time"):
        wkb1d.fixation_time(HILL, 68_000)
    log_P = math.log(wkb1d.fixation_probability(HILL, 68_000, 1e20))
    assert log_P == pytest.approx(math.log(1e20) - wkb1d.log_fixation_time(HILL, 68_000))
    with pytest.raises(OverflowError, match="wkb1d.log_fixation_time"):
        wkb1d.fixation_probability(HILL, 1e6, 1)
    with pytest.raises(OverflowError, match="wkb1d.distribution"):
        wkb1d.boundary_layer(HILL, 1e6, 1e6)


def test_arguments_as_people_type_them():
    m = Model(r1=2, r2=1, u1=0.01, u2=np.float32(0.25))
    assert wkb1d.fixation_time(m, 1e2) == wkb1d.fixation_time(m, np.int64(100))
    for ask in (wkb1d.action, wkb1d.momentum, wkb1d.amplitude):
        assert type(ask(m, 0.5)) is float
        assert ask(m, [[0.5, 0.25]]).shape == (1, 2)
    for ask in (wkb1d.distribution, wkb1d.boundary_layer, wkb1d.fixation_probability):
        assert type(ask(m, 2, 1)) is float
        assert ask(m, 10, [1, 2])[1] == pytest.approx(ask(m, 10, 2))


@pytest.mark.parametrize(
    "m, message",
    [
        (BY_REGION["III"], "Region III.*wkb2d.fixation_time"),
        (BY_REGION["IV"], "Region IV.*lineage.fixation_time"),
        (edge(2, 1, 0.5), "Region V"),
        (edge(1, 1, 1e-14), "Region V"),
        (edge(1.1, 0.5, 1), "Region III"),
        (edge(0, 0, 0.01), "Region III"),
        (replace(HILL, u2=0), "u2 = 0 fixation never comes"),
        (replace(HILL, u2=5e-324), "u2 must be at least"),
        (replace(HILL, u1=0), "u1 = 0 fixation never comes"),
    ],
)
def test_models_without_an_escape_are_refused(m, message):
    with pytest.raises(ValueError, match=message):
        wkb1d.fixation_time(m, 100)


@pytest.mark.parametrize(
    "ask, error, message",
    [
        (lambda: wkb1d.fixation_time(HILL, 0), ValueError, "N must"),
        (lambda: wkb1d.fixation_time(HILL, 2.5), ValueError, "N must"),
        (lambda: wkb1d.fixation_time(HILL, "100"), TypeError, "N must"),
        (lambda: wkb1d.fixation_time(100, HILL), TypeError, "m must"),
        (lambda: wkb1d.fixation_time(HILL, 9, corrected="no"), TypeError, "corrected must"),
        (lambda: wkb1d.action(HILL, 100), ValueError, "x must.*0 to 1"),
        (lambda: wkb1d.action(HILL, math.nan), ValueError, "x must"),
        (lambda: wkb1d.momentum(HILL, 1), ValueError, "diverges"),
        (lambda: wkb1d.amplitude(HILL, [0, 0.5]), ValueError, "diverges"),
        (lambda: wkb1d.distribution(HILL, 10, 10), ValueError, "n1 must.*edge_quasi_stationary"),
        (lambda: wkb1d.boundary_layer(HILL, 10, 0), ValueError, "n1 must"),
        (lambda: wkb1d.fixation_probability(HILL, 10, -1), ValueError, "t must"),
    ],
)
def test_bad_arguments_are_named(ask, error, message):
    with pytest.raises(error, match=message):
        ask()
