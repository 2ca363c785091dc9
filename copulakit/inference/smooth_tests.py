"""Approximate p-values for smooth terms (Wood 2013a) and random effects (Wood 2013b), as in mgcv's summary."""

import numpy as np
from scipy import special

from copulakit._types import Array, Mask
from copulakit.data.threads import blas_for
from copulakit.design.terms import Term
from copulakit.inference.covariance import Posterior
from copulakit.inference.estimate import Estimate
from copulakit.linalg.grouped import BlockLowRank
from copulakit.linalg.operations import product_diagonal, product_sums, scaled
from copulakit.numerics.chi_square import chi_square_tail

SMOOTH_COLUMNS = ["edf", "ref_df", "statistic", "p_value"]
# The weights of a random effect's test are shares of 1, and this is their rounding error.
_NOISE = 1e-12


def smooth_tests(estimate: Estimate) -> list[list[float]]:
    if not any(term.smooth for term in estimate.design.terms):
        return []
    with blas_for(estimate.design.size):
        return _smooth_tests(estimate)


def reference_edf(posterior: Posterior) -> Array:
    """The degrees of freedom for tests, mgcv's edf1: the diagonal of 2 F - F F, where that of F is the edf."""
    return 1 - product_diagonal(shrinkage := posterior.inverse @ posterior.penalty, shrinkage)


def _smooth_tests(estimate: Estimate) -> list[list[float]]:
    posterior, record = estimate.require_training("testing smooths").posterior, estimate.record
    if record.unconditional and record.smoothing == "aic" and estimate.rho.size:
        # AIC fits noise often enough to double a test's size. The marginal likelihood does not, so we test there.
        posterior = posterior.at_marginal_optimum
    covariance, information, ref_df = posterior.conditional(), posterior.model.information, reference_edf(posterior)
    # As in mgcv, a Markov random field is tested like a random effect, but is not one in the tests of others.
    effects = [_is_random(term) and term.transform.ndim == 1 for term in estimate.design.terms]
    random = np.repeat(effects, [term.size for term in estimate.design.terms]).astype(bool)
    rows = []
    for _, term, index in estimate.design.term_slices():
        if term.smooth and not term.size:
            rows.append([0.0, 0.0, 0.0, 1.0])
        elif term.smooth and _is_random(term):
            rows.append([estimate.edf[index].sum(), *_random_test(posterior, index, random)])
        elif term.smooth:
            rank = float(np.clip(ref_df[index].sum(), 0, term.size))
            # Choosing the rank from the data costs some more, unless it comes to a straight line.
            if record.unconditional and term.prior.n_parameters:
                rank += np.clip(rank - 1, 0, 1) / 2
            beta = posterior.coefficients[index]
            test = _smooth_test(beta, covariance[index, index], information[index, index], rank)
            rows.append([estimate.edf[index].sum(), *test])
    return [list(map(float, row)) for row in rows]


def _is_random(term: Term) -> bool:
    """Whether a term can be penalised to nothing, so that its null hypothesis is on a boundary."""
    return term.smooth and not len(term.unpenalised)


def _root(matrix: Array) -> Array:
    """An R with R'R equal to a positive semi-definite matrix."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return (vectors * np.sqrt(np.maximum(values, 0))).T * scale


def _smooth_test(coefficients: Array, covariance: Array, information: Array, rank: float) -> tuple[float, float, float]:
    """A Wald statistic on a pseudo-inverse of fractional rank (Wood 2013a, section 2.2)."""
    root = _root(information)
    values, vectors = np.linalg.eigh(root @ covariance @ root.T)
    usable = max(1, int(np.sum(values > 1e-14 * values[-1])))
    scores = (vectors.T @ (root @ coefficients) / np.sqrt(np.maximum(values, 1e-300)))[::-1]
    rank = min(max(rank, 1.0), usable)
    whole, fraction = int(rank), rank % 1
    if fraction < 1e-9:
        statistic = float(scores[:whole] @ scores[:whole])
        return rank, statistic, float(special.chdtrc(whole, statistic))
    # The sign of the term that joins the last two components is arbitrary, so both signs are averaged.
    statistic = float(scores[:whole] @ scores[:whole] + fraction * scores[whole] ** 2)
    cross_term = np.sqrt(2 * fraction * (1 - fraction)) * scores[whole - 1] * scores[whole]
    larger = (1 + fraction + np.sqrt(1 - fraction**2)) / 2
    weights = np.array([*[1.0] * (whole - 1), larger, 1 + fraction - larger])
    p_value = (chi_square_tail(weights, statistic + cross_term) + chi_square_tail(weights, statistic - cross_term)) / 2
    return rank, statistic, p_value


def _random_test(posterior: Posterior, index: slice, random: Mask) -> tuple[float, float, float]:
    """The test of Wood (2013b), with the other random effects treated as random."""
    others = random.copy()
    others[index] = False
    covariance, rows = posterior.inverse[index, index], posterior.inverse[index]
    meat, coefficients = posterior.meat, posterior.coefficients[index]
    # Clusters say nothing of the variance of a score within one of them.
    if meat and not meat.nested[index].any():
        frequentist = meat.between(rows, scaled(posterior.penalty, 1.0 * (others & ~meat.nested)))
    else:
        frequentist = covariance - rows @ scaled(posterior.penalty, 1.0 - others) @ rows.T
    # The inverse of `covariance` is the term's block of the penalised information, with all else profiled out.
    if isinstance(covariance, BlockLowRank):
        ratio = (precision := covariance.inverse()) @ frequentist
        statistic, mean = float(coefficients @ precision @ coefficients), ratio.diagonal().sum()
        # So many weights are as good as equal ones with the same sum and sum of squares (Satterthwaite 1946).
        weight = product_sums(ratio, ratio.T, np.ones((1, len(coefficients)))).item() / mean
        if not weight > _NOISE:
            return 0, statistic, 1
        return mean / weight, statistic, special.chdtrc(mean / weight, statistic / weight)
    scale = np.sqrt(np.diag(covariance))
    root = _root(np.linalg.pinv(covariance / scale / scale[:, None], hermitian=True)) / scale
    weights = np.linalg.eigvalsh(root @ frequentist @ root.T)
    weights = weights[weights > max(1e-10 * weights[-1], _NOISE)]
    statistic = float(np.sum((root @ coefficients) ** 2))
    return len(weights), statistic, chi_square_tail(weights, statistic) if len(weights) else 1.0
