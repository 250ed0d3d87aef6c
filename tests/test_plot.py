import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from models import BY_REGION

import tunnelkit as tk


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    plt.close(figure)


def test_the_corners_are_where_the_book_says():
    np.testing.assert_allclose(tk.plot.to_plane(7 * np.eye(3)), [[0, 0], [1, 0], [0.5, 3**0.5 / 2]])


@pytest.mark.parametrize(("u1", "u2"), [(0.01, 0.01), (0.08, 0.001), (0.001, 0.08)])
def test_the_phase_diagram_shades_and_names_each_point_as_its_region(ax, u1, u2):
    def region(r1, r2):
        return tk.deterministic.region(tk.Model(r1=r1, r2=r2, u1=u1, u2=u2)).name

    tk.plot.phase_diagram(ax, u1, u2)
    for point in np.random.default_rng(1).uniform(0.8, 1.2, (200, 2)):
        (patch,) = [patch for patch in ax.patches if patch.get_path().contains_point(point)]
        assert to_hex(patch.get_facecolor()).upper() == tk.plot.REGION_COLORS[region(*point)]
    assert [region(*text.get_position()) for text in ax.texts] == list(BY_REGION)


def test_only_stable_fixed_points_are_filled(ax):
    tk.plot.fixed_points(ax, BY_REGION["II"])
    assert [line.get_markerfacecolor() != "white" for line in ax.lines] == [False, False, True]


def test_streamlines_stay_inside_the_triangle(ax):
    tk.plot.flow(ax, BY_REGION["III"])
    across, up = np.concatenate(ax.collections[0].get_segments()).T
    assert np.all(up <= 3**0.5 * np.minimum(across, 1 - across) + 1e-9)


def test_a_field_is_indexed_by_n0_then_n1_and_may_have_holes(ax):
    n0 = np.add.outer(np.arange(11.0), np.zeros(11))
    n0[0, 0] = np.inf
    contours = tk.plot.field(ax, n0, filled=False, levels=[2.5])
    across, up = contours.get_paths()[0].vertices.T
    np.testing.assert_allclose(1 - across - up / 3**0.5, 0.25)


def test_composition_averages_over_its_window(ax):
    tk.plot.composition(ax, [0, 2, 4], [[4, 0, 0], [2, 2, 0], [0, 0, 4]], window=2)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1, 0.75], [3, 0.25]])


def test_mean_times_draws_means_and_refuses_runs_that_were_cut_off(ax):
    runs = tk.simulation.ensemble(BY_REGION["V"], 10, runs=20, rng=1)
    tk.plot.mean_times(ax, [10], [runs])
    assert ax.lines[0].get_ydata()[0] == pytest.approx(runs.times.mean())
    cut = tk.simulation.ensemble(BY_REGION["V"], 10, runs=20, rng=1, t_max=1)
    with pytest.raises(ValueError, match="t_max"):
        tk.plot.mean_times(ax, [10], [cut])
