"""The algebra of a formula's terms (Wilkinson & Rogers 1973), as R's terms() does it."""

import itertools
from collections.abc import Iterable

import attrs

from copulakit import limits
from copulakit.formula.syntax import Reader

#: The names of the variables that a term multiplies.
Product = tuple[str, ...]


@attrs.frozen
class Terms:
    """Distinct terms in order, and the last word on the intercept, if there is one."""

    #: By their sorted names.
    products: dict[Product, Product] = attrs.Factory(dict)
    intercept: bool | None = None
    #: For a number, which may be a power.
    number: int | None = None


class Algebra(Reader[Terms]):
    """Reads names, numbers and the operators between terms. It raises OverflowError past the limit on terms."""

    def operand(self, kind: str, token: str, depth: int) -> Terms:
        if kind == "name":
            return Terms(_distinct([(token,)]))
        if kind == "number":
            return Terms({}, bool(int(token)), int(token))
        if token != "(":
            raise SyntaxError
        return self.close(")", self.read(0, depth))

    def combined(self, operator: str, *operands: Terms) -> Terms:
        left, right = (Terms(), *operands)[-2:]
        if operator == "^":
            return _power(left, right.number)
        if operator not in "+-" and (left.number, right.number) != (None, None):
            raise SyntaxError
        said = right.intercept if right.intercept is None or operator != "-" else not right.intercept
        first, second = list(left.products.values()), list(right.products.values())
        match operator:
            case "+":
                products = left.products | {key: x for key, x in right.products.items() if key not in left.products}
            case "-":
                products = {key: x for key, x in left.products.items() if key not in right.products}
            case ":":
                products = _distinct(_crossed(first, second))
            case "*":
                products = _distinct(first + second + _crossed(first, second))
            case "/":
                products = _distinct(first + _crossed([sum(first, ())] if first else [], second))
            case _:
                products = _distinct(_crossed(first, [sum(second, ())]))
        if len(products) > limits.FORMULA_TERMS:
            raise OverflowError
        return Terms(products, left.intercept if said is None else said)


def _distinct(products: Iterable[Product]) -> dict[Product, Product]:
    found: dict[Product, Product] = {}
    for product in products:
        found.setdefault(tuple(sorted(set(product))), tuple(dict.fromkeys(product)))
    return found


def _crossed(first: list[Product], second: list[Product]) -> list[Product]:
    if len(first) * len(second) > limits.FORMULA_TERMS:
        raise OverflowError
    return [a + b for a, b in itertools.product(first, second)]


def _power(base: Terms, exponent: int | None) -> Terms:
    if base.number is not None and base.number > 1:
        raise OverflowError
    if not exponent:
        raise SyntaxError
    products = base.products
    for _ in range(min(exponent, len(products)) - 1):
        products = _distinct(_crossed(list(products.values()), list(base.products.values())))
    return Terms(products, base.intercept)
