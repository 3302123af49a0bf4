import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

import rbdo
from rbdo import InputError
from rbdo._inputs.inputs import Inputs

DATA = np.random.default_rng(0).normal(size=(30, 2)) @ [[1, 7], [0, 6]] + [5, 100]
H = 30 ** (-1 / 6) * DATA.std(axis=0, ddof=1)


def mapped(kde, names, u):
    return Inputs({tuple(names): kde}).transform(dict(enumerate(u)), {}, names)


def test_density_and_distribution_are_the_mixtures():
    kde, x = rbdo.KDE(DATA), np.array([[5, 100], [3, 110], [9, 140]])
    kernels = [stats.multivariate_normal(row, np.diag(H**2), seed=0) for row in DATA]
    np.testing.assert_allclose(kde.pdf(x), np.mean([each.pdf(x) for each in kernels], axis=0), rtol=1e-12)
    np.testing.assert_allclose(kde.cdf(x), np.mean([each.cdf(x) for each in kernels], axis=0), atol=1e-5)
    p = kde.cdf(x[0])
    assert (kde.sample(40_000, seed=1) <= x[0]).all(axis=1).mean() == pytest.approx(p, abs=4 * 0.5 / 200)


def test_one_column_is_scipys_silverman_density():
    x = np.linspace(0, 10, 7)
    np.testing.assert_allclose(rbdo.KDE(DATA[:, 0]).pdf(x), stats.gaussian_kde(DATA[:, 0], "silverman")(x))


@pytest.mark.parametrize("method", ["monte-carlo", "auto"])
def test_pf_of_a_linear_limit_state(method):
    exact = ndtr((DATA @ [3, 1] - 138) / np.hypot(3 * H[0], H[1])).mean()
    problem = rbdo.Problem(random={("a", "b"): rbdo.KDE(DATA)}, limit_states={"g": "138 - 3 * a - b"})
    estimate = rbdo.analyze(problem, method=method)["g"]
    low, high = estimate.interval
    assert abs(estimate.pf - exact) <= high - low < 0.1 * exact  # 4 standard errors


@pytest.mark.parametrize(
    "data",
    [
        np.random.default_rng(1).normal(size=(5, 3)),
        np.random.default_rng(2).standard_cauchy(size=(400, 3)) * [1e-9, 1, 1e9],
        np.random.default_rng(3).normal(size=(5000, 3)),
        np.repeat([[0.0, 0, 0], [1, 1, 1]], [300, 6], axis=0),
    ],
)
def test_the_map_inverts_each_conditional_distribution(data):
    kde, rng = rbdo.KDE(data), np.random.default_rng(0)
    u = np.hstack([rng.uniform(-6, 6, (3, 60)), rng.uniform(-37, 37, (3, 20))])
    log_w = np.zeros((u.shape[1], len(data)))
    for j, x in enumerate(mapped(kde, "abc", u).values()):
        t, side = (x[:, None] - data[:, j]) / kde.bandwidth[j], -np.sign(u[j])
        log_tail = logsumexp(log_w + log_ndtr(side[:, None] * t), axis=1) - logsumexp(log_w, axis=1)
        np.testing.assert_allclose(side * ndtri_exp(log_tail), u[j], atol=1e-7)
        log_w -= t**2 / 2


def test_widening_stays_in_its_box_and_fades_with_more_rows():
    few = rbdo.KDE(DATA[:5], widen=True)
    added, width = few.points[5:], np.ptp(DATA[:5], axis=0) / 0.1 ** (1 / 5)
    assert (added >= DATA[:5].max(axis=0) - width).all()
    assert (added <= DATA[:5].min(axis=0) + width).all()
    assert len(added) > len(rbdo.KDE(DATA, widen=True).points) - 30
    np.testing.assert_allclose(few.bandwidth, len(few.points) ** (-1 / 6) * few.points.std(axis=0, ddof=1))
    assert few.cdf([np.inf, np.inf]) == 1
    np.testing.assert_array_equal(rbdo.KDE(DATA[4::-1], widen=True).points[5:], added)
    assert not np.array_equal(rbdo.KDE(DATA[:5], widen=True, seed=1).points, few.points)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(few)).sample(3), few.sample(3))


@pytest.mark.parametrize("widen", [False, True])
def test_awkward_data(widen):
    x, u = DATA[:, 0], np.random.default_rng(0).normal(size=(2, 50))
    locked = rbdo.KDE(np.c_[x, 2 * x], widen=widen)
    assert np.isfinite(mapped(locked, "ab", u)["b"]).all()
    assert "dependen" in Inputs({("a", "b"): locked}).warnings[0]
    assert 0 < rbdo.KDE([0] * 300 + [1] * 6, widen=widen).bandwidth[0] < 1
    constant = rbdo.KDE(np.c_[np.full(30, 0.1), x], widen=widen)
    assert (constant.sample(9)[:, 0] == 0.1).all()
    assert mapped(constant, "ab", u)["a"] == 0.1
    assert np.isfinite(rbdo.KDE(DATA[:2], widen=widen).pdf(DATA[0]))
    with pytest.raises(InputError, match="two rows"):
        rbdo.KDE(DATA[:1], widen=widen)


def test_headings_beat_positions():
    kde = rbdo.KDE(pd.DataFrame(DATA, columns=["a", "b"]))
    for names in ("ba", "bc", "BA"):
        assert mapped(kde, names, np.zeros((2, 1)))[names[0]] == pytest.approx(100, abs=5)


def test_refusals_name_the_cause(tmp_path):
    (path := tmp_path / "loads.csv").write_text("px,py\n1,2\n3,\n5,7\n")
    with pytest.raises(InputError, match=r"loads\.csv.*row 3, column 'py'"):
        rbdo.KDE(rbdo.read_table(path))
    with pytest.raises(InputError, match="2 columns, but 3 names"):
        Inputs({("a", "b", "c"): rbdo.KDE(DATA)})
    with pytest.raises(InputError, match="'a' is in two dependence groups"):
        Inputs({("a", "b"): rbdo.KDE(DATA), "c": rbdo.Normal(0, 1)}, {("a", "c"): 0.5})
    with pytest.raises(InputError, match="shape"):
        rbdo.KDE(DATA).pdf([1, 2, 3])
