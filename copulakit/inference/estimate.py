"""A fitted model as plain values."""

import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.data.columns import FACTOR, Scope
from copulakit.data.partitions import futures_behind
from copulakit.data.threads import blas_for
from copulakit.design.terms import Design, Equation, Term
from copulakit.design.variables import Sampling, Schema
from copulakit.errors import InputError, unknown
from copulakit.estimation.failures import Failure
from copulakit.estimation.settings import Iteration
from copulakit.formula.expressions import FACTOR_MAKERS
from copulakit.formula.precedence import RecursiveOrder
from copulakit.formula.responses import Response
from copulakit.formula.syntax import Node, columns_in, parse
from copulakit.inference.covariance import Posterior
from copulakit.io.regions import RegionsLike
from copulakit.likelihood.joint import JointFamily
from copulakit.linalg.grouped import Map
from copulakit.linalg.operations import Matrix, mapped, normal_draws

_RELABELLING = (*FACTOR_MAKERS, "relevel")

DRAWS = 1000
#: How that many draws move the unconstrained coefficients of each equation that was drawn, one draw to a column.
Draws: TypeAlias = Mapping[int, Array]


@attrs.frozen(kw_only=True)
class FitRecord:
    """How a fit was made, and how it ended."""

    formulas: tuple[str, ...]
    #: The criterion that was used, and whether it was the default.
    smoothing: str
    automatic: bool
    #: In a file from version 1.1, why AIC was judged unreliable for this model.
    reason_for_reml: str
    gamma: float
    #: Whether inference allows for the uncertainty of the smoothing parameters.
    unconditional: bool
    weighted: bool
    #: Whether the covariance is a sandwich, and the column and number of any clusters.
    robust: bool
    cluster: str
    n_clusters: int
    n_obs: int
    #: Rows left out for a missing value or a weight of zero.
    n_dropped: int
    loglik: float
    iterations: int
    history: tuple[Iteration, ...]
    failure: Failure | None
    max_gradient: float
    definite: bool
    #: Whether the search ended where no step lowered the criterion, although its gradient was not zero.
    at_kink: bool
    #: (parameter, coefficient) for each one that was dropped as aliased.
    aliased: tuple[tuple[str, str], ...]


@attrs.frozen(eq=False, kw_only=True)
class Training:
    """What a model knows only in the process that fitted it. None of it goes into a model file."""

    table: Any
    sampling: Sampling
    regions: Mapping[str, RegionsLike]
    #: Each response's most common value, and the share of the rows that have it.
    ties: Sequence[tuple[float, float]]
    #: The approximate posterior, from which smooths are tested.
    posterior: Posterior
    #: The parameters that the weak prior has moved noticeably.
    restrained: Sequence[str] = ()

    @functools.cached_property
    def futures(self) -> list[Any]:
        return futures_behind(self.table)


@attrs.frozen(eq=False, kw_only=True)
class Estimate:
    """A fitted distribution, and the posterior of its coefficients (the paper's section 4)."""

    family: JointFamily
    responses: tuple[Response, ...]
    design: Design
    schema: Schema
    #: The least and greatest training value of each numeric variable.
    ranges: Mapping[str, tuple[float, float]]
    #: The coefficients, with covariates centred. `Design.uncentred` gives the ones that users see.
    coefficients: Array
    covariance: Matrix
    #: The covariance to simulate distributions from, if it differs: see `covariance.covariances`.
    regularised_covariance: Matrix | None
    #: Each coefficient's effective degrees of freedom, and the logs of the estimated smoothing parameters.
    edf: Array
    rho: Array
    record: FitRecord
    training: Training | None

    @functools.cached_property
    def scopes(self) -> list[Scope]:
        by_name = self.family.scopes(self.responses)
        return [by_name.get(equation.name, frozenset()) for equation in self.design.equations]

    @property
    def constants(self) -> list[Node]:
        return [node for response in self.responses for node in response.constants]

    @functools.cached_property
    def precedence(self) -> RecursiveOrder:
        return self.family.precedence(self.responses, self.design)

    @functools.cached_property
    def basis_beta(self) -> Array:
        """The coefficients of the unconstrained bases."""
        return self.design.unconstrain(self.coefficients)

    @functools.cached_property
    def basis_covariances(self) -> list[Matrix]:
        slices = enumerate(self.design.slices)
        return [mapped(self.covariance[index, index], self.design.subset([k]).unconstrain) for k, index in slices]

    @property
    def _for_draws(self) -> Matrix:
        return self.covariance if self.regularised_covariance is None else self.regularised_covariance

    def regularised_block(self, first: int, second: int) -> Matrix:
        """The regularised covariance between two equations' unconstrained coefficients."""
        block = self._for_draws[self.design.slices[first], self.design.slices[second]]
        return mapped(block, self.design.subset([first]).unconstrain, self.design.subset([second]).unconstrain)

    def draws(self, rng: np.random.Generator, regularised: bool = True, first: int = 0) -> Draws:
        """Draws from the posterior, less the estimate, for the equations from the `first` on."""
        covariance = self._for_draws if regularised else self.covariance
        drawn = Design(self.design.equations[first:])
        tail = slice(self.design.size - drawn.size, None)
        with blas_for(self.design.size):
            moves = normal_draws(covariance[tail, tail], DRAWS, rng, drawn.unconstrain)
        return {k: moves[index] for k, index in enumerate(drawn.basis_slices, first)}

    def _mapping(self, function: Map, **changes: Any) -> "Estimate":
        """The estimate of a linear function of the coefficients."""
        covariance, regularised = (
            v if v is None else mapped(v, function) for v in (self.covariance, self.regularised_covariance)
        )
        changes |= {"covariance": covariance, "regularised_covariance": regularised}
        return attrs.evolve(self, coefficients=function(self.coefficients), **changes)

    @functools.cached_property
    def term_rho(self) -> list[Array]:
        return [self.rho[index] for index in self.design.rho_slices]

    def is_label(self, column: str) -> bool:
        """Whether the model takes a column's values for levels, though they may be numbers."""
        factors = [parse(key) for term in self.design.terms for key in term.block.factors]
        direct = [node for node in factors if getattr(node, "function", "factor") in _RELABELLING]
        return self.schema.kinds[column] == FACTOR or column in columns_in(*direct)

    def with_record(self, **changes: Any) -> "Estimate":
        return attrs.evolve(self, record=attrs.evolve(self.record, **changes))

    def require_training(self, purpose: str, remedy: str = "needs data=") -> Training:
        """The training data, or an error that says a loaded model has none."""
        if self.training is None:
            raise InputError(
                f"A model that was loaded, or whose Dask client has closed, holds no training rows, so {purpose} "
                f"{remedy}."
            )
        return self.training

    def response_position(self, name: str) -> int:
        names = [response.name for response in self.responses]
        if name not in names:
            raise unknown("response", name, names)
        return names.index(name)

    def parameter_position(self, name: str) -> int:
        if name not in self.family.names:
            raise unknown("parameter", name, self.family.names)
        return self.family.names.index(name)

    def term(self, parameter: str, label: str) -> tuple[Term, slice]:
        equation = self.design.equations[self.parameter_position(parameter)]
        for owner, term, index in self.design.term_slices():
            if owner is equation and same_label(term.label, label):
                return term, index
        raise unknown("term", label, [term.label for term in equation.terms], f"of {parameter}")

    def excluding(self, exclude: Any) -> "Estimate":
        """The estimate without some terms, each given by its label or as (parameter, label)."""
        names = self.family.names
        single = isinstance(exclude, str) or (isinstance(exclude, tuple) and len(exclude) == 2 and exclude[0] in names)
        listed = [exclude] if single or not isinstance(exclude, Iterable | None) else () if exclude is None else exclude
        wanted = [tuple(entry) if isinstance(entry, tuple | list) else (None, entry) for entry in listed]
        if not wanted:
            return self
        labels = [equation.labels for equation in self.design.equations]
        dropped: set[tuple[str, str]] = set()
        for entry in wanted:
            if len(entry) != 2 or not isinstance(entry[1], str):
                raise InputError(f"exclude takes term labels, or (parameter, label) pairs, not {entry!r}.")
            places = range(len(names)) if entry[0] is None else [self.parameter_position(entry[0])]
            found = set()
            for k in places:
                # A term as it was written stands for all its parts: the columns of poly(), or the levels of by=.
                whole = [label for label in labels[k] if same_label(label, entry[1])]
                parts = [term.label for term in self.design.equations[k].terms if _is_part(term, entry[1])]
                found |= {(names[k], label) for label in whole or parts}
            if not found:
                known = dict.fromkeys(label for k in places for label in labels[k])
                raise unknown("term", entry[1], known, "in exclude")
            dropped |= found

        return self._without(dropped)

    def zeroing(self, terms: Sequence[Term]) -> "Estimate":
        if not terms:
            return self
        kept = np.repeat([term not in terms for term in self.design.terms], [term.size for term in self.design.terms])
        return self._mapping(lambda x: (x.T * kept).T)

    def _without(self, dropped: set[tuple[str, str]]) -> "Estimate":
        design = self.design
        is_dropped = [(eq.name, term.label) in dropped for eq, term, _ in design.term_slices()]
        out = np.repeat(is_dropped, [term.size for term in design.terms]).astype(bool)

        def remove(coefficients: Array) -> Array:
            # It is the terms of the variables as given that contribute nothing, not the centred ones.
            return coefficients - design.centred((design.uncentred(coefficients).T * out).T)

        # A centred interaction that stays still needs the columns of the terms beneath it.
        needed = ~out
        for index, equation in zip(design.slices, design.equations):
            rows, columns = index.start + equation.centring[:, :2].astype(np.intp).T
            needed[rows[~out[columns]]] = True
        kept = [(eq, t, i) for eq, t, i in design.term_slices() if needed[i].any() or (eq.name, t.label) not in dropped]
        equations = []
        for equation in design.equations:
            offsets = tuple(key for key in equation.offsets if (equation.name, f"offset({key})") not in dropped)
            equations.append(Equation(equation.name, tuple(term for eq, term, _ in kept if eq is equation), offsets))
        places = np.r_[(slice(0, 0), *[index for _, _, index in kept])].astype(np.intp)
        rho = np.concatenate([self.rho[:0], *[self.term_rho[design.terms.index(term)] for _, term, _ in kept]])
        return self._mapping(lambda x: remove(x)[places], design=Design(tuple(equations)), rho=rho)


def _is_part(term: Term, whole: str) -> bool:
    """Whether a term is a column of the poly() that `whole` names, or the smooth that it names for one by= level."""
    label, block = term.label, term.block
    if block.by is None:
        return same_label(re.sub(r"\[\d\]$", "", label), whole)
    with_by = label.removesuffix(block.by_levels[block.by_position]) if block.by_levels else label
    exact = same_label(with_by, whole)
    return exact or (whole.endswith(")") and with_by.replace(" ", "").startswith(f"{whole.replace(' ', '')}:"))


def same_label(label: str, wanted: str) -> bool:
    plain = str.maketrans("'", '"', " ")
    return label.translate(plain) == str(wanted).translate(plain)
