import numpy as np
import pytest
from models import BY_REGION
from scipy.linalg import solve_continuous_lyapunov

from tunnelkit import Model, deterministic, wkb2d

SLOPE, DIP = BY_REGION["II"], BY_REGION["III"]
GENERAL = Model(r0=2.0, r1=1.7, r2=0.9, u1=0.03, u2=0.08)
X, P = np.array([0.5, 0.3, 0.2]), np.array([-0.4, 0.25])


def test_factorized_hamiltonian_is_the_sum_over_the_six_rates():
    p = np.append(P, 0)
    jumps = np.expm1(p[None, :] - p[:, None])
    assert wkb2d.hamiltonian(GENERAL, X, P) == pytest.approx((GENERAL.rates(X) * jumps).sum())
    assert type(wkb2d.hamiltonian(GENERAL, X, P)) is float


def differences(function):
    def at(y):
        return function([y[0], y[1], 1 - y[0] - y[1]], y[2:])

    y = np.concatenate([X[:2], P])
    return np.array([(at(y + step) - at(y - step)) / 2e-6 for step in 1e-6 * np.eye(4)]).T


def test_hamilton_equations_are_the_derivatives_of_the_hamiltonian():
    gradient = differences(lambda x, p: wkb2d.hamiltonian(GENERAL, x, p))
    dx, dp = wkb2d.hamilton_equations(GENERAL, X, P)
    assert dx == pytest.approx([*gradient[2:], -gradient[2:].sum()], abs=1e-9)
    assert dp == pytest.approx(-gradient[:2], abs=1e-9)


def test_linearization_is_the_derivative_of_hamilton_equations():
    def equations(x, p):
        dx, dp = wkb2d.hamilton_equations(GENERAL, x, p)
        return np.concatenate([dx[:2], dp])

    assert wkb2d.linearization(GENERAL, X, P) == pytest.approx(differences(equations), abs=1e-8)


def test_zero_momentum_gives_the_flow_and_broadcasts():
    x = np.random.default_rng(1).dirichlet([1, 1, 1], (4, 5))
    dx, dp = wkb2d.hamilton_equations(GENERAL, x, [0, 0])
    assert dx == pytest.approx(deterministic.flow(GENERAL, x))
    assert dp.shape == (4, 5, 2) and not dp.any()


@pytest.mark.parametrize(
    ("m", "names"),
    [
        (SLOPE, "M1 M2 M3 F1 F2"),
        (GENERAL, "M1 M2 M3 F1 F2"),
        (DIP, "M1 M3 F1"),
        (Model(r1=0.5, r2=0.25, u1=0.1, u2=0.5), "M1 M3 F1"),
        (Model(r1=0.5, r2=0.25, u1=0.1, u2=1), "M1 M3 F1"),
    ],
)
def test_fixed_points_are_at_rest_with_zero_energy(m, names):
    points = wkb2d.fixed_points(m)
    assert list(points) == names.split()
    for point in points.values():
        dx, dp = wkb2d.hamilton_equations(m, point.x, point.p)
        assert np.abs([*dx, *dp, wkb2d.hamiltonian(m, point.x, point.p)]).max() < 1e-14


def test_fluctuational_fixed_points_in_closed_form():
    a0, a1, a2 = SLOPE.a
    assert wkb2d.fixed_points(SLOPE)["F2"].p == pytest.approx((np.log(a1 / a0), 0))
    assert wkb2d.fixed_points(SLOPE)["F1"].p[1] == pytest.approx(np.log(a2 / a1))
    assert wkb2d.fixed_points(DIP)["F1"].p == pytest.approx((np.log(DIP.r2 / DIP.a[0]), 0))
    assert "F1" not in wkb2d.fixed_points(Model(r1=0.5, r2=0, u1=0.1, u2=0.1))


@pytest.mark.parametrize("m", [SLOPE, DIP, GENERAL])
def test_metastable_hessian_inverts_the_linear_noise_covariance(m):
    blocks = wkb2d.linearization(m, wkb2d.fixed_points(m)["M3"].x, [0, 0])
    covariance = solve_continuous_lyapunov(blocks[:2, :2], -blocks[:2, 2:])
    assert wkb2d.metastable_hessian(m) == pytest.approx(np.linalg.inv(covariance), rel=1e-10)


@pytest.mark.parametrize(
    ("x", "p", "message"),
    [
        ([0.5, 0.5], P, "x must be three"),
        ([0.5, 0.5, 0.5], P, "sum to 1"),
        (X, [0, 0, 0], "p must be two"),
        (X, [np.nan, 0], "p must hold"),
        (X, [1e4, 0], "p must hold"),
        ([0, 0, 1], P, "mean fitness is 0"),
    ],
)
def test_bad_points_are_refused(x, p, message):
    with pytest.raises(ValueError, match=message):
        wkb2d.hamiltonian(Model(r1=0.5, r2=0, u1=0.1, u2=0.1), x, p)


def test_hessian_is_refused_where_it_is_infinite():
    with pytest.raises(ValueError, match="infinite"):
        wkb2d.metastable_hessian(Model(r1=0, r2=0.5, u1=0.1, u2=0.1))


def test_hessian_exists_where_no_mutant_copies_itself():
    hessian = wkb2d.metastable_hessian(Model(r1=0.9, r2=0, u1=0.5, u2=1))
    assert np.all(np.linalg.eigvalsh(hessian) > 0)
