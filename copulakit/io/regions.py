"""Regions and which of them touch, from neighbour lists or polygons."""

import itertools
import json
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from copulakit._files import as_path
from copulakit._types import Array
from copulakit.data.labels import label_of, match_labels, sorted_labels
from copulakit.errors import InputError, file_error, listing

#: Neighbour lists or polygons by label, a JSON or GeoJSON path, or an object with
#: ``__geo_interface__`` or ``neighbors``.
RegionsLike: TypeAlias = Any

#: Each polygon of a region is a list of rings: its outline, then any holes.
Shapes: TypeAlias = list[list[Array]]


@attrs.frozen(eq=False)
class Regions:
    labels: tuple[str, ...]
    #: Each pair of neighbours once, as positions in `labels`.
    edges: tuple[tuple[int, int], ...]
    shapes: tuple[Shapes, ...] = ()


def read_regions(source: RegionsLike, name: str, observed: Collection[str]) -> Regions:
    """The regions for the column `name`. The `observed` labels tell which GeoJSON property is the key."""
    where = f"The regions for {name!r}"
    if isinstance(source, str | os.PathLike):
        try:
            source = json.loads(as_path(source).read_bytes())
        except OSError as error:
            raise file_error("read", source, error) from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{where}, in {str(source)!r}, are not JSON or GeoJSON: {error}.") from None
    source = getattr(source, "__geo_interface__", None) or getattr(source, "neighbors", source)
    if not isinstance(source, Mapping) or not source:
        raise InputError(f"{where} must be neighbour lists or polygons by label, GeoJSON, or a path to either.")
    try:
        if source.get("type") == "FeatureCollection":
            # A feature with neither properties nor an id has no label, so it can be no row's region.
            features = [each for each in source["features"] if each.get("properties") or each.get("id") is not None]
            keys = _feature_labels(features, name, observed, where)
            return _from_shapes(zip(keys, [_shapes(feature["geometry"]) for feature in features]))
        if any(_is_geometry(value) for value in source.values()):
            return _from_shapes((label_of(label), _shapes(value)) for label, value in source.items())
        return _from_neighbours(source, where)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{where} are malformed ({type(error).__name__}: {error}).") from error


def _is_geometry(value: Any) -> bool:
    if hasattr(value, "__geo_interface__") or isinstance(value, Mapping):
        return not isinstance(value, Mapping) or "type" in value
    return not isinstance(value, str) and any(np.ndim(entry) for entry in itertools.islice(value, 1))


def _feature_labels(features: list[Any], name: str, observed: Collection[str], where: str) -> list[str]:
    fields = [{"id": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
    complete = [key for key in fields[0] if all(field.get(key) is not None for field in fields)]
    candidates = {key: [label_of(field[key]) for field in fields] for key in complete}
    matched = {key: int((match_labels(observed, set(labels)) >= 0).sum()) for key, labels in candidates.items()}
    best = [key for key in candidates if matched[key] == max(matched.values()) > 0]
    named = [key for key in best if str(key).casefold() == name.casefold()]
    if not best:
        message = f"{where} have no property with labels like {listing(observed, 3)}. They have {listing(candidates)}."
        raise InputError(message)
    if not named and len({tuple(candidates[key]) for key in best}) > 1:
        raise InputError(f"{where} could be keyed by any of {listing(best)}. Name the right property {name!r}.")
    return candidates[(named or best)[0]]


def _shapes(geometry: Any) -> Shapes:
    geometry = getattr(geometry, "__geo_interface__", geometry)
    if geometry is None:
        return []
    if not isinstance(geometry, Mapping):
        # Rows of coordinates, in which NaN separates rings, as in R.
        points = np.asarray(geometry, dtype=float)[:, :2]
        rings = [part[~np.isnan(part[:, 0])] for part in np.split(points, np.flatnonzero(np.isnan(points[:, 0])))]
        return [[ring] for ring in rings if len(ring)]
    if geometry["type"] == "GeometryCollection":
        parts = [part for part in geometry["geometries"] if part["type"].endswith(("Polygon", "Collection"))]
        return [polygon for part in parts for polygon in _shapes(part)]
    if geometry["type"] not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"a region must be a Polygon or a MultiPolygon, not a {geometry['type']}")
    polygons = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    return [[np.asarray(ring, dtype=float)[:, :2] for ring in rings] for rings in polygons if len(rings)]


def _from_shapes(labelled: Iterable[tuple[str, Shapes]]) -> Regions:
    """Regions are neighbours if they share a vertex. That needs no geometry, so invalid polygons do no harm."""
    shapes: dict[str, Shapes] = defaultdict(list)
    for label, polygons in labelled:
        shapes[label] += polygons
    labels = sorted_labels(shapes)
    rings = [(k, ring) for k, label in enumerate(labels) for polygon in shapes[label] for ring in polygon]
    grain = 1e-9 * np.ptp(np.concatenate([ring for _, ring in rings]), axis=0).max() or 1.0
    owners: dict[tuple[float, ...], set[int]] = defaultdict(set)
    for region, ring in rings:
        for vertex in np.round(ring / grain).tolist():
            owners[tuple(vertex)].add(region)
    edges = {pair for shared in owners.values() for pair in itertools.combinations(sorted(shared), 2)}
    return Regions(tuple(labels), tuple(sorted(edges)), tuple(shapes[label] for label in labels))


def _from_neighbours(lists: Mapping[Any, Any], where: str) -> Regions:
    """A pair that only one of its members lists counts all the same."""
    labels = sorted_labels({label_of(label) for label in lists})
    listed = {label: [others] if isinstance(others, str) else others for label, others in lists.items()}
    pairs = [(label_of(label), label_of(other)) for label, others in listed.items() for other in others]
    first, second = (match_labels([pair[side] for pair in pairs], labels).tolist() for side in (0, 1))
    if -1 in second:
        label, other = pairs[second.index(-1)]
        raise InputError(f"{where} give {label!r} the neighbour {other!r}, which has no list of its own.")
    return Regions(tuple(labels), tuple(sorted({(min(a, b), max(a, b)) for a, b in zip(first, second) if a != b})))
