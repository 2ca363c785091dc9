"""A vine's structure, density and draws, against pyvinecopulib and against sums over all outcomes."""

import itertools

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from copulakit.data.columns import ResponseColumn
from copulakit.distributions.structure import Place
from copulakit.model.specification import read_family
from likelihood.registered import margin_of, predictors, row_values, typical, vines

some = settings(max_examples=15, phases=[Phase.generate])
FAMILIES = [("gaussian", 0, 0.5), ("frank", 0, -3), ("clayton", 90, 1.2), ("gumbel", 180, 1.6), ("joe", 270, 1.5)]


def both_vines(size, seed, kinds=None):
    """A random vine as pyvinecopulib has it, then our `copula=` and our parameters for it."""
    structure, rng = pv.RVineStructure.sample(size, seeds=[seed]), np.random.default_rng(seed)
    matrix, trees, copula, values = structure.matrix.astype(int) - 1, [], {}, {}
    for tree in range(size - 1):
        trees.append([])
        for column in range(size - 1 - tree):
            name, rotation, theta = FAMILIES[rng.integers(len(FAMILIES))]
            trees[-1].append(pv.Bicop(getattr(pv.BicopFamily, name), rotation, np.array([[float(theta)]])))
            pair = matrix[size - 1 - column, column], matrix[tree, column]
            copula[Place(pair, frozenset(matrix[:tree, column])).label()] = ck.copula(name, rotation=rotation)
            values[f"theta{min(pair) + 1}_{max(pair) + 1}"] = theta
    return pv.Vinecop.from_structure(structure, pair_copulas=trees, var_types=kinds or []), copula, values


def standard(size):
    return {f"{name}{k + 1}": value for name, value in [("mu", 0), ("sigma", 1)] for k in range(size)}


@some
@given(size=st.integers(3, 7), seed=st.integers(0, 2**20))
def test_the_density_is_pyvinecopulibs(size, seed):
    theirs, copula, values = both_vines(size, seed)
    y = stats.norm.ppf(u := theirs.sample(30, seeds=[seed]))
    ours = row_values(
        read_family(["normal"] * size, copula), [ResponseColumn(own) for own in y.T], values | standard(size)
    )
    assert_allclose(ours - stats.norm.logpdf(y).sum(axis=1), np.log(theirs.pdf(u)), atol=1e-6)


@some
@given(size=st.integers(3, 6), seed=st.integers(0, 2**20))
def test_draws_have_uniform_rosenblatt_residuals_under_pyvinecopulib(size, seed):
    theirs, copula, values = both_vines(size, seed)
    y = ck.simulate(values | standard(size), ["normal"] * size, copula, size=3000, rng=seed)
    levels = theirs.rosenblatt(stats.norm.cdf(y.to_numpy()))
    assert min(stats.kstest(column, "uniform").pvalue for column in levels.T) > 1e-4
    assert np.abs(np.corrcoef(levels.T) - np.eye(size)).max() < 4.5 / np.sqrt(len(y))


@some
@given(counts=st.lists(st.booleans(), min_size=3, max_size=5).filter(any), seed=st.integers(0, 2**20))
def test_the_discrete_construction_is_pyvinecopulibs(counts, seed):
    theirs, copula, values = both_vines(len(counts), seed, ["d" if count else "c" for count in counts])
    values |= {f"mu{k + 1}": 3 for k in range(len(counts))}
    peers = [stats.poisson(3) if count else stats.expon(scale=3) for count in counts]
    margins = ["poisson" if count else "exponential" for count in counts]
    y = ck.simulate(values, margins, copula, size=30, rng=seed).to_numpy().T
    cdfs = [peer.cdf(v) for peer, v in zip(peers, y)] + [peer.cdf(v - c) for peer, v, c in zip(peers, y, counts)]
    alone = sum(peer.logpmf(v) if count else peer.logpdf(v) for peer, v, count in zip(peers, y, counts))
    ours = row_values(read_family(margins, copula), [ResponseColumn(own) for own in y], values)
    assert_allclose(ours - alone, np.log(theirs.pdf(np.transpose(cdfs))), atol=1e-3)


@settings(max_examples=6, phases=[Phase.generate])
@given(copula=vines(4, st.sampled_from(["gaussian", "clayton_90", "gumbel", "tawn"])))
def test_discrete_masses_add_to_one_and_are_the_frequencies_of_draws(copula):
    margins = [margin_of(name) for name in ("probit", "ordinal_logit", "logit", "ordinal_probit")]
    joint, size = read_family(margins, copula), 20_000
    values = typical(joint, 0.45)
    cells = np.array(list(itertools.product(range(2), range(4), range(2), range(4))), dtype=float)
    masses = np.exp(row_values(joint, [ResponseColumn(own) for own in cells.T], values))
    assert masses.sum() == pytest.approx(1, abs=1e-10)
    drawn = ck.simulate(values, margins, copula, size=size, rng=0).to_numpy()
    frequencies = np.array([(drawn == cell).all(axis=1).sum() for cell in cells])
    assert np.abs(frequencies - size * masses).max(initial=0, where=masses < 1e-3) < 20
    assert (np.abs(frequencies - size * masses) < 4.5 * np.sqrt(size * masses) + 3).all()


def test_far_tails_are_not_clipped():
    """A Gaussian vine is a normal distribution, whose density is known anywhere."""
    joint = read_family(["normal"] * 3, "gaussian")
    values = standard(3) | {"theta1_2": 0.8, "theta2_3": -0.6, "theta1_3": 0.5}
    far = 0.5 * np.sqrt((1 - 0.8**2) * (1 - 0.6**2)) - 0.8 * 0.6
    y = np.array([[30.0, -25, 40], [-12, 15, 9], [0, 38, 0]])
    expected = stats.multivariate_normal(cov=[[1, 0.8, far], [0.8, 1, -0.6], [far, -0.6, 1]]).logpdf(y)
    assert_allclose(row_values(joint, [ResponseColumn(own) for own in y.T], values), expected, rtol=1e-9)


def test_an_exported_vine_stands_alone():
    model = {"margins": ("normal", "poisson", "gamma"), "copula": {"2,1": "C90", "2,3": "F", "1,3|2": "N"}}
    joint, module, y = read_family(**model), {}, [np.array([0.3, 2]), np.array([1.0, 4]), np.array([2, 0.5])]
    exec(ck.export(**model), module)
    value, _, _ = module["loglik"](np.tile(predictors(joint, typical(joint)), (2, 1)), *y)
    assert_allclose(value, row_values(joint, list(map(ResponseColumn, y)), typical(joint)), rtol=1e-13)


@pytest.mark.parametrize(
    ("edges", "words"),
    [
        (["1,2", "2,3", "1,3"], "'1,3' together with '1,2', '2,3': they would close a loop"),
        (["1,2", "2,1"], "'2,1' joins the same responses as '1,2'"),
        (["1,2", "2,3", "3,4", "1,4|2"], r"'1,4\|2' together with"),
        (["1,2", "1,2|3"], "A pair occurs once"),
        (["1,5"], "position 5"),
        (["1,1"], "twice"),
        (["1,2|2"], "twice"),
        (["1-2"], "Cannot read the edge '1-2'"),
        (["1,2|"], "Cannot read"),
        ([(1, 2)], "Cannot read"),
    ],
    ids=str,
)
def test_an_invalid_structure_is_refused_with_the_edge_at_fault(edges, words):
    with pytest.raises(ck.CopulakitError, match=words):
        read_family(["normal"] * 4, dict.fromkeys(edges, "gaussian"))
