"""Copulas that are made from others: a mixture of two, and Khoudraji's asymmetry. They compose their parts' jets."""

from collections.abc import Sequence

import attrs

from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.measure import Coordinate, CopulaMeasure, Interval
from copulakit.numerics.jets import Jet, log, log_expit, log_odds, log_of_sum

# Which of the two coordinates each function of a point integrates over.
_INTEGRATED = {"logpdf": (False, False), "log_h1": (False, True), "log_h2": (True, False), "logcdf": (True, True)}


def _coordinates(name: str, first: Jet, second: Jet) -> tuple[Coordinate, Coordinate]:
    one, two = (Interval.below(z) if below else z for z, below in zip((first, second), _INTEGRATED[name]))
    return one, two


def _logs(share: Jet) -> tuple[Jet, Jet]:
    """The logs of a share and of the rest."""
    return log(share), log(Jet(1.0) - share)


@attrs.frozen(eq=False, kw_only=True)
class ComposedMeasure(CopulaMeasure):
    copulas: tuple[CompiledCopula, ...]

    @property
    def parts(self) -> tuple[CompiledCopula, ...]:
        return self.copulas

    def approximate(self) -> "ComposedMeasure":
        return attrs.evolve(self, precise=False, copulas=tuple(copula.approximate() for copula in self.copulas))

    def has(self, name: str) -> bool:
        return name in _INTEGRATED


class MixtureMeasure(ComposedMeasure):
    """weight C_a + (1 - weight) C_b. Its parameters are the weight, then those of each part."""

    def log_cell(self, first: Coordinate, second: Coordinate, parameters: Sequence[Jet]) -> Jet:
        split = 1 + len(self.copulas[0].parameters)
        components = zip(self.copulas, (parameters[1:split], parameters[split:]))
        cells = [copula.log_cell(first, second, values) for copula, values in components]
        return log_of_sum([share + cell for share, cell in zip(_logs(parameters[0]), cells)])

    def _call(self, name: str, first: Jet, second: Jet, parameters: Sequence[Jet]) -> Jet:
        return self.log_cell(*_coordinates(name, first, second), parameters)


class KhoudrajiMeasure(ComposedMeasure):
    """u^(1 - a) v^(1 - b) C(u^a, v^b). Its parameters are a and b, then those of C."""

    def _call(self, name: str, first: Jet, second: Jet, parameters: Sequence[Jet]) -> Jet:
        # By the product rule, each derivative falls either on the power or on C. Every term is positive.
        options: list[list[tuple[Jet, Coordinate]]] = []
        for z, share, integrated in zip((first, second), parameters, _INTEGRATED[name]):
            log_u, (log_share, log_rest) = log_expit(z), _logs(share)
            point = log_odds(share * log_u)
            whole = Interval.below(point)
            in_density: list[tuple[Jet, Coordinate]] = [(log_rest - share * log_u, whole), (log_share, point)]
            options.append([((Jet(1.0) - share) * log_u, whole)] if integrated else in_density)
        cell = self.copulas[0].log_cell
        return log_of_sum([a + b + cell(one, two, parameters[2:]) for a, one in options[0] for b, two in options[1]])
