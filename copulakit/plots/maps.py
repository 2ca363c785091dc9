"""Maps of a value for each region."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulakit._arguments import numbers
from copulakit.data.labels import label_of, match_labels
from copulakit.errors import InputError, listing, unknown
from copulakit.io.regions import Regions, RegionsLike, read_regions


def plot_map(
    values: pd.Series | Mapping[Any, float],
    regions: RegionsLike,
    *,
    label: str | None = None,
    limits: tuple[float, float] | None = None,
    cmap: str = "viridis",
    ax: Any = None,
) -> Any:
    """Colour each region by its value. Regions without a value are grey.

    Parameters
    ----------
    values
        By region label, such as a column of ``fit.predict(by="county")``.
    regions
        Polygons: GeoJSON or a path to it, an object with ``__geo_interface__``, or a mapping by label.
    label, limits, cmap
        The title, the range and the colours of the scale.
    ax
        Matplotlib axes or a figure. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> regions = {"west": [(0, 0), (1, 0), (1, 1), (0, 1)], "east": [(1, 0), (2, 0), (2, 1), (1, 1)]}
    >>> axes = ck.plot_map({"west": 7.1, "east": 7.4}, regions, label="weight")
    """
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series | Mapping):
        raise InputError("values must be one number for each region, as a Series or a mapping by label.")
    series = pd.Series(values)
    shapes = read_regions(regions, str(series.index.name or "region"), list(map(label_of, series.index)))
    if not shapes.shapes:
        raise InputError("A map needs polygons, and these regions have only neighbour lists.")
    from copulakit.plots.fonts import in_any_script

    caption = series.name if label is None else label
    return in_any_script(draw_map)(series, shapes, caption, limits=limits, cmap=cmap, ax=ax)


def draw_map(values: pd.Series, regions: Regions, label: object, *, limits: Any, cmap: str, ax: Any) -> Any:
    """`plot_map`, for regions that have been read."""
    from matplotlib import colormaps
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    from copulakit.plots.canvas import figure_of, plain, single

    positions = match_labels(map(label_of, values.index), regions.labels)
    if (positions < 0).any() or len(set(positions)) < len(positions):
        wrong = values.index[(positions < 0) | pd.Index(positions).duplicated()]
        raise InputError(f"These labels are repeated, or are not among the regions: {listing(wrong, 5)}.")
    by_region = np.full(len(regions.labels), np.nan)
    by_region[positions] = numbers("values", values.astype(object).where(values.notna(), np.nan).to_numpy())
    outlines = [[_wound(ring, not k) for rings in shapes for k, ring in enumerate(rings)] for shapes in regions.shapes]
    paths = [Path.make_compound_path(*[Path(ring, closed=True) for ring in rings]) for rings in outlines]
    if cmap not in colormaps:
        raise unknown("cmap", cmap, colormaps)
    colours = colormaps[cmap].with_extremes(bad="#dddddd")
    masked = np.ma.masked_invalid(by_region)
    patches = PathCollection(paths, array=masked, cmap=colours, edgecolors="white", linewidths=0.3)
    if limits is not None:
        patches.set_clim(*limits)

    axes = single(ax)
    axes.add_collection(patches)
    points = np.concatenate([path.vertices for path in paths])
    low, high = points.min(axis=0), points.max(axis=0)
    # A degree of longitude shrinks away from the equator.
    in_degrees = (np.abs(points) <= (360, 90)).all() and (points % 1).any()
    aspect = 1 / np.cos(np.radians((low[1] + high[1]) / 2)) if in_degrees else 1.0
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=aspect)
    axes.set_axis_off()
    wide = high[0] - low[0] > 1.6 * aspect * (high[1] - low[1])
    side = "bottom" if wide else "right"
    scale = figure_of(axes).colorbar(patches, ax=axes, location=side, shrink=0.7, aspect=30, pad=0.03)
    scale.set_label(plain(label or ""))
    return axes


def _wound(ring: Any, anticlockwise: bool) -> Any:
    """A closed ring in the given direction: a hole is left unfilled only if it runs against its outline."""
    x, y = (ring - ring[0]).T
    ring = ring if (x @ np.roll(y, -1) > y @ np.roll(x, -1)) == anticlockwise else ring[::-1]
    return np.vstack([ring, ring[:1]])
