"""How a cell of text spells a number, a truth value, or nothing."""

import re
import unicodedata
from collections.abc import Sequence

#: Stands for a cell that a file's own syntax marks as missing. It is a noncharacter, which no text holds.
ABSENT = "\ufdd0"
#: What means "missing" in a column of numbers, dates or booleans, whatever its case.
MISSING = {"", ".", "-", "--", "\u2013", "\u2014", "?", "\\n", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan"}
MISSING |= {"-nan", "nat", "null", "none", "nil", "missing", "#null!", "(null)", ABSENT}
TRUTH = {"true": True, "false": False}
#: A double tells apart all the whole numbers up to this one.
LONGEST_EXACT = 2**53

_GROUPING = " '\u2019"
_NUMBER = {
    decimal: re.compile(
        rf"[-+\u2212]?(?:(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][-+\u2212]?\d+)?|(?i:inf|infinity))"
    )
    for decimal, other in (".,", ",.")
}
_DIGITS_ONLY = {
    decimal: str.maketrans({**dict.fromkeys(_GROUPING + other), decimal: ".", "\u2212": "-"})
    for decimal, other in (".,", ",.")
}
_CURRENCY = r"[A-Z]{0,2}[$¢-¥\u20a0-\u20bf]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|kr\.?|zł|Kč"
_AMOUNT = re.compile(
    rf"(?P<lead>[-+\u2212(]?) ?(?P<before>{_CURRENCY}|%)? ?(?P<sign>[-+\u2212(]?) ?"
    rf"(?P<digits>[.,]?\d(?:[\d.,{_GROUPING}]*\d)?|-) ?(?P<close>\))? ?(?P<after>{_CURRENCY}|%)?(?P<end>\))?"
)
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_UNSEEN |= dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f"), " ")


def clean(cell: str) -> str:
    """A cell without padding or invisible marks, with plain spaces, and with its accents in one form."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.translate(_UNSEEN)).strip()


def _amount(text: str) -> tuple[str, str] | None:
    """A percentage, a sum of money or an accountant's (5.00), as a plain number and its unit."""
    if not (parts := _AMOUNT.fullmatch(text)) or (parts["before"] and parts["after"]):
        return None
    unit, signs = parts["before"] or parts["after"] or "", parts["lead"] + parts["sign"]
    if len(signs) > 1 or (signs == "(") != bool(parts["close"] or parts["end"]) or not (unit or signs == "("):
        return None
    # The accounting format of spreadsheets writes zero as a dash.
    digits = "0" if parts["digits"] == "-" else parts["digits"]
    return signs.replace("(", "-") + digits + ("e-2" if unit == "%" else ""), unit


def readings(text: str) -> list[str]:
    """The decimal marks under which `text` is a number, perhaps with a unit."""
    marks = [decimal for decimal, pattern in _NUMBER.items() if pattern.fullmatch(text)]
    return marks if marks or not (amount := _amount(text)) else readings(amount[0])


def plain_number(text: str, decimal: str) -> str:
    """A text that is a number under this decimal mark, as Python spells it."""
    amount = None if text[0].isdigit() and text[-1].isdigit() else _amount(text)
    return (amount[0] if amount else text).translate(_DIGITS_ONLY[decimal])


def as_number(text: str, decimal: str) -> float:
    return float(plain_number(text, decimal))


def off_unit(cells: Sequence[str]) -> list[int]:
    """Of some cells that are all numbers, those that cannot be set beside the rest: 36 among percentages, say."""
    amounts = [None if cell[0].isdigit() and cell[-1].isdigit() else _amount(cell) for cell in cells]
    if not any(amounts):
        return []
    units = [amount[1] if amount else "" for amount in amounts]
    if not (usual := next(filter(None, units), "")):
        # Whole numbers that are all in brackets are more likely codes than debts.
        return list(range(len(cells))) if all(amounts) and not re.search("[.,]", "".join(cells)) else []
    # A currency's sign may be left out, since it does not change the value.
    harmless = {usual} if usual == "%" else {usual, ""}
    return [k for k, unit in enumerate(units) if unit not in harmless and re.search("[1-9]", cells[k])]
