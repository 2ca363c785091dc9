"""Warn where a formula reads a column in the documented way, but another reading is about as likely."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from copulakit.bases.builder import basis_type
from copulakit.bases.builtin import group_keys
from copulakit.data.dates import Ambiguous, is_date, read_dates
from copulakit.data.description import Description, LabelSummary
from copulakit.data.spelling import clean
from copulakit.errors import listing, warn
from copulakit.formula.parsing import Predictor
from copulakit.formula.syntax import Name, source

# Text with more levels than this is a measurement, if all are times of day or numbers with one unit.
_MOST_CATEGORIES = 20
_MEASURED = re.compile(r"[-+]?[\d.,]+ ?(?P<unit>[^\W\d]{1,6}|°\w?)|\d\d?:\d\d(?::[\d.]+)?")


def warn_of_ambiguous_columns(predictors: Sequence[Predictor], description: Description) -> None:
    linear = [node for p in predictors for term in p.linear for node in term]
    bare = linear + [c.by for p in predictors for c in p.smooths]
    unasked = {source(node) for node in bare if isinstance(node, Name)}
    messages = list(_random_effects(predictors, description))
    for key, labels in description.labels.items():
        if description.is_factor(key):
            messages += _text(key, labels, key in unasked)
    for message in dict.fromkeys(messages):
        warn(message)


def _random_effects(predictors: Sequence[Predictor], description: Description) -> Iterator[str]:
    """Whole numbers can be the codes of groups or the values of a slope. The other terms are evidence of which."""
    specs = [(call.label, spec) for p in predictors for call in p.smooths for spec in call.specs]
    effects = [(term, spec) for term, spec in specs if basis_type(spec).is_random_effect]
    intercepts = {spec.keys[0] for _, spec in effects if len(spec.variables) == 1 and group_keys(spec, description)}
    slopes = {source(node) for p in predictors for term in p.linear for node in term}
    slopes |= {
        key for p in predictors for spec in p.specs if not basis_type(spec).is_random_effect for key in spec.keys
    }
    for term, spec in effects:
        groups, first = group_keys(spec, description), spec.keys[0]
        for key in [source(node) for node in spec.variables if isinstance(node, Name) and source(node) not in groups]:
            whole = description.numbers[key].whole
            if not groups:
                ambiguous = whole or (key == first and 2 * len(description.labels[key].counts) <= description.rows)
            elif description.is_factor(groups[0]) or first in intercepts:
                ambiguous = key in intercepts and key not in slopes
            else:
                ambiguous = whole and (key not in slopes or key in intercepts)
            if ambiguous:
                reading = f"as a slope within each {groups[0]}" if groups else "as one slope, with no groups"
                yield f"{term} takes {key} {reading}. Write factor({key}) if it holds codes, or else I({key})."


def _text(key: str, labels: LabelSummary, unasked: bool) -> Iterator[str]:
    levels = labels.levels
    if twins := [text for text, n in Counter(map(clean, levels)).items() if n > 1]:
        alike = [level for level in levels if clean(level) == twins[0]]
        yield f"{key} has levels that differ only in spaces or unseen marks: {listing(alike)}. They were kept apart."
    if any(part.declared for part in labels.parts):
        return
    if all(map(is_date, levels)):
        try:
            read_dates(levels)
        except Ambiguous:
            yield f"{key} holds dates as text, with the day or the month first, so only the same text will match them."
        if unasked:
            yield (
                f"{key} holds dates as text, so it is a factor, though a file of them would be read as dates. "
                f"Convert it with pandas.to_datetime, or write factor({key})."
            )
    elif unasked and len(levels) > _MOST_CATEGORIES and _are_measurements(levels):
        yield (
            f"{key} is text ({listing(levels, 3)}), so it is a factor. If those are measurements, convert them to "
            f"numbers, and if not, write factor({key})."
        )


def _are_measurements(levels: Sequence[str]) -> bool:
    found = list(filter(None, map(_MEASURED.fullmatch, levels)))
    return len(found) == len(levels) and len({match["unit"] for match in found}) == 1
