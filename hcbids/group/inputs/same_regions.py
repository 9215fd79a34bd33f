"""Whether two studies have the same regions, whatever their atlases are called, and the values that differ."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from hcbids.errors import listing


def differing_values(first: Mapping[str, Any], here: Mapping[str, Any]) -> list[str]:
    """Tell of each key whose values differ, with both values. Nested settings are compared key by key."""
    texts = []
    for key in dict.fromkeys([*first, *here]):
        pair = first.get(key), here.get(key)
        if isinstance(pair[0], Mapping) and isinstance(pair[1], Mapping):
            texts += [f"{key} {text}" for text in differing_values(pair[0], pair[1])]
        elif json.loads(json.dumps(pair[0])) != json.loads(json.dumps(pair[1])):
            texts.append(f"{key} is {_shown(pair[0])} there and {_shown(pair[1])} here")
    return texts


def _shown(value: object) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def differing_names(first: Mapping[str, Any], here: Mapping[str, Any]) -> str:
    """Say how the Nodes of two sidecars differ, in any order, or return nothing if they do not."""
    sides = {"there": (first, here), "here": (here, first)}
    only = {side: [name for name in one["Nodes"] if name not in other["Nodes"]] for side, (one, other) in sides.items()}
    if not (details := [f"only {side}: {listing(names, 4)}" for side, names in only.items() if names]):
        return ""
    return f"there are {len(first['Nodes'])} regions there and {len(here['Nodes'])} here ({'; '.join(details)})"


def differing_places(first: Mapping[str, Any], here: Mapping[str, Any]) -> str:
    """Name the region that lies farthest from its namesake, or return nothing if none has moved as far as is known."""
    names, there, own = _centres(first, here)
    if not (distances := np.linalg.norm(there - own, axis=1)).any():
        return ""
    worst = distances.argmax()
    return (
        f"{np.count_nonzero(distances)} of {len(names)} regions lie elsewhere, such as {names[worst]} at "
        f"{there[worst].tolist()} there and {own[worst].tolist()} here"
    )


def are_other_regions(first: Mapping[str, Any], here: Mapping[str, Any]) -> bool:
    """Say whether two studies' names mean other regions. Under one label, a study may lack some.

    One atlas has slightly other centres at each resolution. But most regions are then nearest to their namesakes.
    """
    has_one_label = first["Atlas"] == here["Atlas"] and first["Atlas"] not in ("", "atlas-unknown")
    are_numbered = all(name.isdecimal() for name in first["Nodes"])
    if differing_names(first, here) and (are_numbered or not has_one_label):
        return True
    _, there, own = _centres(first, here)
    nearest = [np.linalg.norm(own - centre, axis=1) for centre in there]
    return 2 * sum(distances[place] > distances.min() for place, distances in enumerate(nearest)) > len(nearest)


def _centres(first: Mapping[str, Any], here: Mapping[str, Any]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the names that have a centre in both, and those centres."""
    centres = [dict(zip(one["Nodes"], one["NodeCoordinates"] or (), strict=False)) for one in (first, here)]
    names = [name for name, centre in centres[0].items() if centre and centres[1].get(name)]
    there, own = (np.reshape([by_name[name] for name in names], (-1, 3)) for by_name in centres)
    return names, there, own
