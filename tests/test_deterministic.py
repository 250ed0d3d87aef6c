import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import BY_REGION, models
from scipy.integrate import quad
from scipy.linalg import expm

from tunnelkit import Model
from tunnelkit.deterministic import fixed_points, flow, jacobian, region, trajectory

points = st.tuples(*[st.integers(0, 20)] * 3).filter(any).map(lambda n: np.array(n) / sum(n))


@given(models, points)
def test_the_flow_is_the_mean_of_the_six_jumps(m, x):
    rates = m.rates(x)
    np.testing.assert_allclose(flow(m, x), rates.sum(axis=0) - rates.sum(axis=1), atol=1e-15)


@given(models, points)
def test_the_flow_stays_on_the_simplex(m, x):
    velocity = flow(m, x)
    assert velocity.sum() == pytest.approx(0, abs=1e-15)
    assert np.all(velocity[x == 0] >= 0)


def test_the_flow_keeps_the_digits_of_a_tiny_mutation_probability():
    m = Model(r1=1, r2=1, u1=1e-14, u2=1e-14)
    np.testing.assert_allclose(flow(m, [1, 0, 0]), [-1e-14, 1e-14, 0], rtol=1e-14)


@given(models)
def test_the_jacobian_matches_finite_differences(m):
    x, steps = np.array([0.3, 0.5, 0.2]), 1e-6 * np.array([[1, 0, -1], [0, 1, -1]])
    differences = (flow(m, x + steps) - flow(m, x - steps))[:, :2].T / 2e-6
    np.testing.assert_allclose(jacobian(m, x), differences, atol=1e-9)


@given(models)
def test_fixed_points_are_at_rest_with_the_eigenvalues_of_the_jacobian(m):
    for point in fixed_points(m):
        np.testing.assert_allclose(flow(m, point.x), 0, atol=1e-14)
        J = jacobian(m, point.x)
        assert np.trace(J) == pytest.approx(sum(point.eigenvalues), abs=1e-12)
        assert np.linalg.det(J) == pytest.approx(np.prod(point.eigenvalues), abs=1e-12)


@given(models)
def test_regions_agree_with_the_fixed_points(m):
    names, attractor = {
        "I": (["M1", "M2"], "M2"),
        "II": (["M1", "M2", "M3"], "M3"),
        "III": (["M1", "M3"], "M3"),
        "IV": (["M1"], "M1"),
        "V": (["M1"], "M1"),
    }[region(m).name]
    found = fixed_points(m)
    assert [point.name for point in found] == names
    assert [point.name for point in found if max(point.eigenvalues) <= 0] == [attractor]


def test_the_interior_fixed_point_is_the_papers():
    r0, r1, r2, u1, u2 = 2.0, 1.7, 1.8, 0.02, 0.05
    gap = (1 - u1) * r0 - r2
    denominator = u2 * r1 * (r0 - r2) + (r0 - r1) * gap
    x = fixed_points(Model(r0=r0, r1=r1, r2=r2, u1=u1, u2=u2))[-1].x
    assert x[1:] == pytest.approx([gap * u1 * r0 / denominator, u1 * u2 * r0 * r1 / denominator])


@pytest.mark.parametrize("name", BY_REGION)
def test_each_example_lies_in_its_region(name):
    assert region(BY_REGION[name]).name == name


@pytest.mark.parametrize("scale", [1, 0.3, 7, 1e100])
@pytest.mark.parametrize(
    ("r1", "r2", "expected"),
    [(1, 0.9, "I"), (0.9, 0.891, "III"), (0.9, 0.99, "IV"), (1.1, 1.089, "V"), (1, 0.99, "V")],
)
def test_a_tie_goes_to_the_type_with_more_mutations(r1, r2, expected, scale):
    m = Model(r0=scale, r1=r1 * scale, r2=r2 * scale, u1=0.01, u2=0.01)
    assert region(m).name == expected
    assert "marginal" in [point.stability for point in fixed_points(m)]


@pytest.mark.parametrize("change", [{"u1": 0}, {"u2": 0}, {"u1": 0, "u2": 0}, {"u1": 1}, {"r1": 0}])
@pytest.mark.parametrize("name", BY_REGION)
def test_edge_models_end_at_one_of_their_fixed_points(name, change):
    m = dataclasses.replace(BY_REGION[name], r2=BY_REGION[name].r2 + 0.003, **change)
    found = np.array([point.x for point in fixed_points(m)])
    np.testing.assert_allclose(flow(m, found), 0, atol=1e-15)
    for start in np.eye(3):
        end = trajectory(m, [1e5], start=start)
        assert np.abs(found - end).max(axis=1).min() < 1e-8


def test_a_line_of_fixed_points_is_refused():
    with pytest.raises(ValueError, match="fill a line"):
        fixed_points(Model(r1=1, r2=0.9, u1=0, u2=0))


@pytest.mark.parametrize("m", [*BY_REGION.values(), Model(r1=0.9, r2=1.1, u1=1e-14, u2=1e-14)])
def test_trajectories_follow_the_normalized_linear_growth(m):
    # With ds = dt / (mean fitness), unnormalized numbers obey dy/ds = W y.
    W = np.diag(m.a) + np.diag([m.u1 * m.r0, m.u2 * m.r1], -1) - np.eye(3)

    def x(s):
        y = expm(W * s)[:, 0]
        return y / y.sum()

    s = [1, 30, 300, 650]
    t = [quad(lambda s: x(s) @ m.r, 0, end, epsrel=1e-12, limit=200)[0] for end in s]
    np.testing.assert_allclose(trajectory(m, t), [x(end) for end in s], rtol=1e-6)


def test_trajectory_takes_repeated_times_and_refuses_bad_input():
    m = BY_REGION["II"]
    np.testing.assert_array_equal(trajectory(m, [0, 0]), [[1, 0, 0]] * 2)
    for t in ([2, 1], [], [-1], [np.nan]):
        with pytest.raises(ValueError, match="t must"):
            trajectory(m, t)
    with pytest.raises(ValueError, match="start must"):
        trajectory(m, [1], start=(1, 1, 0))
