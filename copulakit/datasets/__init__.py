"""A small real data set for examples."""

from importlib import resources

import pandas as pd


def load_births() -> pd.DataFrame:
    """1,000 births in the United States in 2014.

    The main columns are ``weight`` (pounds), ``weeks`` (of pregnancy), ``mage`` (the mother's age), ``gained``
    (pounds, by the mother), ``visits``, ``habit`` (smoking) and ``sex``. Some values are missing.

    It is OpenIntro's random sample ``births14`` (R package openintro) of the public Natality Detail File, 2014,
    from the National Center for Health Statistics (ICPSR, doi:10.3886/ICPSR36461.v1).
    """
    with (resources.files(__name__) / "births14.csv").open("rb") as stream:
        return pd.read_csv(stream)
