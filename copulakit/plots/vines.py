"""Plots of a vine: its trees, and its residuals in pairs."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from copulakit._arguments import Seed
from copulakit.distributions.structure import Node, Place
from copulakit.errors import InputError
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike
from copulakit.plots.canvas import ACCENT, GREY, INK, figure_of, panels, plain
from copulakit.plots.fonts import in_any_script
from copulakit.plots.residuals import residual_table, scatter

# In inches: the height of a node's line, and the side of a panel of the grid.
_LINE, _CELL = 0.62, 1.9
# Each level of a tree is indented by this share of its panel.
_INDENT = 0.06


def tree_panels(estimate: Estimate) -> tuple[int, tuple[float, float]]:
    """How many trees have a copula, and the size of each one's panel."""
    return 1 + max(len(edge.given) for edge in estimate.family.edges), (4.2, _LINE * len(estimate.responses) + 0.4)


@in_any_script
def plot_trees(estimate: Estimate, averages: Mapping[str, Sequence[float]], ax: Any) -> Any:
    """Each tree that has a copula, as an outline. An edge's line is as wide as its mean tau is large."""
    if not (edges := {edge.place: edge for edge in estimate.family.edges}):
        raise InputError("This model has no copula, and so no trees.")
    names, places = [plain(each.name, 24) for each in estimate.responses], estimate.family.dependence.every_place()
    labels = {frozenset({k}): name for k, name in enumerate(names)}
    labels |= {place.node: place.label(names).replace(",", ", ").replace("|", " | ") for place in places}
    count, size = tree_panels(estimate)
    grid = panels(ax, count, size=size)
    for level, axes in enumerate(grid):
        tree = [place for place in places if len(place.given) == level]
        lines: dict[Node, tuple[int, int]] = {}
        for line, (node, depth, parent, place) in enumerate(_outline(tree, _centre(tree))):
            lines[node] = (line, depth)
            box = {"boxstyle": "round", "facecolor": "white", "edgecolor": GREY}
            axes.text(_INDENT * depth, line, plain(labels[node], 48), va="center", bbox=box, fontsize="small")
            if place and parent:
                edge = edges.get(place)
                tau = averages[edge.tau_name][0] if edge else 0.0
                text = f"{edge.copula.name}, {edge.tau_name} {tau:z.2f}" if edge else "left out"
                _join(axes, lines[parent], lines[node], tau, text)
        axes.set(xlim=(-0.03, 1), ylim=(len(names) - 0.5, -0.5))
        axes.set_title(f"Tree {level + 1}", loc="left", fontsize="medium")
        axes.set_axis_off()
    return figure_of(grid[0])


def _join(axes: Axes, parent: tuple[int, int], child: tuple[int, int], tau: float, text: str) -> None:
    (top, _), (line, depth) = parent, child
    colour, x = INK if tau > 0 else ACCENT if tau < 0 else GREY, _INDENT * (depth - 0.7)
    axes.plot([x, x], [top, line], color=GREY, linewidth=0.8, zorder=0)
    style, width = "-" if tau else ":", 1 + 7 * abs(tau)
    axes.plot([x, _INDENT * depth], [line, line], style, color=colour, linewidth=width, solid_capstyle="butt")
    axes.text(_INDENT * depth, line - 0.42, text, va="center", color=colour, fontsize="small")


def _ends(place: Place) -> list[Node]:
    return [place.given | {k} for k in place.responses]


def _outline(
    tree: Sequence[Place], node: Node, depth: int = 0, parent: Node | None = None, by: Place | None = None
) -> Iterator[tuple[Node, int, Node | None, Place | None]]:
    """Each node with its depth, its parent and the edge between them, every one before its children."""
    yield node, depth, parent, by
    for place in [place for place in tree if node in _ends(place) and place != by]:
        yield from _outline(tree, next(end for end in _ends(place) if end != node), depth + 1, node, place)


def _centre(tree: Sequence[Place]) -> Node:
    nodes = [end for place in tree for end in _ends(place)]
    return min(nodes, key=lambda node: max(depth for _, depth, _, _ in _outline(tree, node)))


@in_any_script
def plot_pairs(estimate: Estimate, data: TableLike, rng: Seed, ax: Any) -> Any:
    """A grid of pairs: quantile residuals below the diagonal, and above it Rosenblatt's, which should be round."""
    tables = [residual_table(estimate, data, kind, rng) for kind in ("quantile", "rosenblatt")]
    names = list(tables[0].columns)
    grid = panels(ax, len(names) ** 2, columns=len(names), size=(_CELL, _CELL))
    for axes, (row, column) in zip(grid, itertools.product(range(len(names)), repeat=2)):
        if row == column:
            axes.text(0.5, 0.5, plain(names[row], 20), ha="center", va="center", transform=axes.transAxes)
            axes.set_axis_off()
            continue
        pair = tables[row < column][[names[column], names[row]]].dropna()
        scatter(axes, pair, circles=row < column)
        reach = max(3.5, float(np.abs(pair.to_numpy()).max(initial=0)) + 0.3)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        axes.tick_params(labelsize="x-small")
    return figure_of(grid[0])
