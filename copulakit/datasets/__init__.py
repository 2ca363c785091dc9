"""A small real data set for examples."""

from __future__ import annotations

from importlib import resources

import pandas as pd


def load_births() -> pd.DataFrame:
    """1,000 births in the United States in 2014.

    The main columns are ``weight`` (pounds), ``weeks`` (of pregnancy), ``mage`` (the mother's age), ``gained``
    (pounds, by the mother), ``visits``, ``habit`` (smoking) and ``sex``. Some values are missing.

    It is OpenIntro's random sample ``births14`` (R package openintro) of the public Natality Detail File, 2014,
    from the National Center for Health Statistics (ICPSR, doi:10.3886/ICPSR36461.v1).

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> ck.load_births()[["weight", "weeks", "mage", "habit"]].head(2)
       weight  weeks  mage      habit
    0    6.96     37    34  nonsmoker
    1    8.86     41    31  nonsmoker
    """
    with (resources.files(__name__) / "births14.csv").open("rb") as stream:
        return pd.read_csv(stream)
