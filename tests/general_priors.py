"""Two priors whose precisions are not diagonal, and a fit that gives one to a term."""

import attrs
import numpy as np
import sympy

import copulakit as ck
from copulakit.design.priors import Prior
from copulakit.design.terms import Design
from copulakit.model.fitting import build_likelihood, build_model_frame, estimate_model
from copulakit.model.options import FitOptions
from copulakit.model.specification import Specification


class SymbolicPrior(Prior):
    """`copies` independent blocks, whose precision is a SymPy matrix in the symbols `rho`."""

    def __init__(self, rho, matrix, log_determinant, copies=1):
        self._rho, self._matrix, self._log_determinant, self._copies = rho, matrix, copies * log_determinant, copies
        self._compiled = {}

    def _at(self, expression, rho, *orders):
        if (key := (id(expression), orders)) not in self._compiled:
            derivative = expression.diff(*[self._rho[k] for k in orders]) if orders else expression
            self._compiled[key] = sympy.lambdify(self._rho, derivative)
        return np.asarray(self._compiled[key](*rho), dtype=float)

    def _blocks(self, rho, *orders):
        return np.kron(np.eye(self._copies), self._at(self._matrix, rho, *orders))

    @property
    def n_parameters(self):
        return len(self._rho)

    @property
    def unpenalised(self):
        return np.empty(0, dtype=int)

    def precision(self, rho):
        return self._blocks(rho)

    def derivatives(self, rho):
        return [self._blocks(rho, k) for k in range(len(rho))]

    def second_derivatives(self, rho):
        return {(j, k): self._blocks(rho, j, k) for k in range(len(rho)) for j in range(k + 1)}

    def log_pdet(self, rho):
        def at(*orders):
            return float(self._at(self._log_determinant, rho, *orders))

        each = range(len(rho))
        return at(), np.array([at(k) for k in each]), np.array([[at(j, k) for k in each] for j in each])

    def initial(self, information):
        return np.zeros(self.n_parameters)


def autoregressive(size):
    """A stationary AR(1) series. rho is the log precision of its innovations, and atanh of its correlation."""
    rho = log_precision, z = sympy.symbols("a z", real=True)
    phi, root = sympy.tanh(z), sympy.eye(size)
    for k in range(1, size):
        root[k, k - 1] = -phi
    weights = sympy.diag(1 - phi**2, *[1] * (size - 1))
    matrix = sympy.exp(log_precision) * root.T * weights * root
    return SymbolicPrior(rho, matrix, size * log_precision + sympy.log(1 - phi**2))


def correlated_pairs(copies):
    """Pairs of coefficients with an unstructured precision, in log-Cholesky parameters."""
    rho = a, b, c = sympy.symbols("a b c", real=True)
    root = sympy.Matrix([[sympy.exp(a), 0], [c, sympy.exp(b)]])
    return SymbolicPrior(rho, root * root.T, 2 * (a + b), copies)


def fit_with_prior(formula, data, prior, **options):
    """A fit with a normal margin, in which the last term of the mean has this prior."""
    model = Specification.of(formula, "normal", None, FitOptions(**options))
    likelihood = build_likelihood(model, build_model_frame(model, data))
    mean, *others = likelihood.training.design.equations
    mean = attrs.evolve(mean, terms=(*mean.terms[:-1], attrs.evolve(mean.terms[-1], prior=prior)))
    training = attrs.evolve(likelihood.training, design=Design((mean, *others)))
    return ck.FittedModel(estimate_model(model, attrs.evolve(likelihood, training=training)))
