"""What the docstrings of the fitted model's methods share."""

from copulakit.codegen.docstrings import sharing

shared = sharing(
    """
data
    A table of any kind that `copulakit.fit` takes. The default is the training table, which a loaded model lacks.
given
    Conditions on responses, by name: (lower, upper) for lower < y <= upper with None for an open end, or an
    exact value. An array gives each row its own number, but a list of two is a range.
by
    A column, a list of columns, or ``[]`` for the whole table. The rows' answers are averaged within each group,
    with the prior weights if it is the training table.
pooled
    Treat each group of `by`, or else the whole table, as one population: the mixture of its rows' distributions.
    This gives a group's own quantile or variance. Rows count by how likely they are to meet `given`.
population
    Treat every row as from a new group, and so integrate over all random effects. Otherwise that is done only
    for rows of a group that the model has not seen.
interval
    The level of the intervals, such as 0.95.
exclude
    Terms to leave out: by label from every parameter, or as (parameter, label) from one.
rng
    A seed or a NumPy generator for any simulation.
of
    The quantity: ``"mean"``, ``"variance"``, the level of a quantile or a list of levels, an event as for
    `probability`, or names of parameters such as ``"tau"``. Parameters take no `given` or `population`.
at
    A value for some covariates, by column. The others are at their median or mode in `data`.
ax
    Where to draw: matplotlib axes, one for each panel, or a figure. The default is a new figure.
""",
    examples="""
    Examples
    --------
    >>> births = ck.load_births()
    >>> fit = ck.fit(["weight ~ habit", "weeks ~ mage"], births, ("logistic", "gumbel_min"), "clayton")
    """,
)
