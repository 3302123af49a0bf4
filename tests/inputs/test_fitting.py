import numpy as np
import pytest
from scipy import stats

import rbdo
from rbdo import InputError
from rbdo._inputs.inputs import Inputs

TWINS = {
    "Normal": (stats.norm, (), {}),
    "LogNormal": (stats.lognorm, (0.6,), {"floc": 0}),
    "Gumbel": (stats.gumbel_r, (), {}),
    "Weibull": (stats.weibull_min, (6,), {"floc": 0}),
    "Gamma": (stats.gamma, (3,), {"floc": 0}),
}


@pytest.mark.parametrize("name", TWINS)
def test_fit_finds_the_family_and_scipys_parameters(name):
    family, shape, fixed = TWINS[name]
    x = family(*shape, scale=3).rvs(4000, random_state=0)
    best, twin = rbdo.fit(x), family(*family.fit(x, **fixed))
    assert type(best).__name__ == name
    assert [best.mean, best.std] == pytest.approx([twin.mean(), twin.std()], rel=1e-4)
    assert not best.warnings
    score = rbdo.fit(x, families=[name], criterion="bic").ranking[0].score
    assert score == pytest.approx(2 * np.log(4000) - 2 * twin.logpdf(x).sum())


def test_few_data_warn_all_the_way_to_the_result():
    best = rbdo.fit([9.1, 10.4, 9.8, 11.0, 10.1, 9.6])
    assert sum(each.weight for each in best.ranking) == pytest.approx(1)
    assert all(name in str(best) for name in TWINS)
    problem = rbdo.Problem(random={"x": best}, limit_states={"g": "x - 9"})
    assert any("too few" in each for each in rbdo.analyze(problem, method="pearson").warnings)


def test_two_batches_fit_nothing():
    x = np.random.default_rng(0).normal(size=200) + np.repeat([20, 30], 100)
    assert "fits badly" in rbdo.fit(x).warnings[-1]


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12), (1e15, 1e14), (-5, 1)])
def test_fit_at_any_scale(shift, scale):
    x = shift + scale * np.random.default_rng(1).normal(size=500)
    assert rbdo.fit(x).std == pytest.approx(x.std(), rel=0.01)


@pytest.mark.parametrize(
    "kind", [rbdo.GaussianCopula, rbdo.ClaytonCopula, rbdo.GumbelCopula, rbdo.FrankCopula]
)
def test_fit_copula_finds_the_family(kind):
    inputs = Inputs({"a": rbdo.Gumbel(1, 1), "b": rbdo.Normal(0, 9)}, copulas=[kind(("a", "b"), 0.5)])
    pair = inputs.transform(dict(enumerate(np.random.default_rng(0).normal(size=(2, 1500)))), {}, "ab")
    best = rbdo.fit_copula(pair)
    assert best == kind(("a", "b"), stats.kendalltau(pair["a"], pair["b"]).statistic)
    a, b = np.meshgrid(*[(np.arange(400) + 0.5) / 400] * 2)
    assert np.exp(best._log_density(a, b))[100].mean() == pytest.approx(1, abs=1e-4)
    assert "too few" in rbdo.fit_copula(np.c_[pair["a"], -pair["b"]][:6], ("p", "q")).warnings[0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rbdo.fit([1, 2]), "at least 3 rows"),
        (lambda: rbdo.fit([2, 2, 2]), "no scatter"),
        (lambda: rbdo.fit([1, None, 3]), "row 2"),
        (lambda: rbdo.fit(np.eye(3)), "one column"),
        (lambda: rbdo.fit([1, 2, 4], families=["weibul"]), "Did you mean 'weibull'"),
        (lambda: rbdo.fit([-1, 2, 4], families=[rbdo.LogNormal]), "positive"),
        (lambda: rbdo.fit([1, 2, 4], criterion="r2"), "criterion"),
        (lambda: rbdo.fit_copula([[1, 2], [1, 3], [1, 4]]), "constant"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()
