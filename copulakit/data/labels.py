"""The text that names a level, and which texts name the same one."""

import contextlib
import datetime
import functools
import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from copulakit._arguments import as_written
from copulakit._types import Index
from copulakit.data.dates import Ambiguous, is_date, read_dates, read_durations
from copulakit.data.spelling import TRUTH, as_number, clean, readings

_WHOLE = re.compile(r"([-+]?\d{1,400})(\.0*)?")
_BYTES = re.compile(r"b'(.*)'")


def label_of(value: object) -> str:
    """The text that identifies a level, so that 916, 916.0 and "916" agree."""
    if isinstance(value, np.float32 | np.float16):
        value = float(as_written(np.array(value)))
    if isinstance(value, float | np.floating) and math.isfinite(value) and value == int(value):
        return str(int(value))
    if isinstance(value, datetime.datetime | np.datetime64):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def loose_label(label: str) -> str:
    """A label without what saving a table may change: its spaces, and how it spells a number or a truth value."""
    text = clean(quoted[1] if (quoted := _BYTES.fullmatch(label)) else label)
    if whole := _WHOLE.fullmatch(text):
        return str(int(whole[1]))
    if marks := readings(text):
        number = as_number(text, marks[0])
        # A table that passed through single precision has 0.699999988079071 for 0.7.
        with np.errstate(over="ignore"):
            return label_of(np.float32(number) if number % 1 and float(np.float32(number)) == number else number)
    if (duration := read_durations([text])) is not None:
        return label_of(float(duration[0] / np.timedelta64(1, "D")))
    return str(int(TRUTH[text.lower()])) if text.lower() in TRUTH else text


@functools.lru_cache(16)
def _loose_labels(labels: tuple[str, ...]) -> list[str]:
    """The same for a set of labels, whose dates can tell one another whether the day comes first."""
    texts, spelled = list(map(loose_label, labels)), {}
    with contextlib.suppress(Ambiguous):
        if (stamps := read_dates(dates := list(filter(is_date, texts)))) is not None:
            spelled = dict(zip(dates, map(label_of, stamps)))
    return [spelled.get(text, text) for text in texts]


def match_labels(labels: Iterable[str], known: Iterable[str]) -> Index:
    """The position of each label among the `known` ones, or -1. A loose match counts if it is the only one."""
    labels, known = tuple(labels), tuple(known)
    exact = {label: position for position, label in enumerate(known)}
    found = [exact.get(label, -1) for label in labels]
    if -1 in found:
        loose: dict[str, int] = {}
        for position, label in enumerate(_loose_labels(known)):
            loose[label] = -1 if label in loose else position
        found = [at if at >= 0 else loose.get(label, -1) for label, at in zip(_loose_labels(labels), found)]
    return np.array(found, dtype=np.intp)


def sorted_labels(labels: Iterable[str]) -> list[str]:
    """Labels in numerical order if they are all numbers, and otherwise in the order of their characters."""
    listed = sorted(labels)
    try:
        return sorted(listed, key=float)
    except ValueError:
        return listed
