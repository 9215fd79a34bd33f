"""The network and the full name of each region, from whatever tells them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from hcbids.connectome import Regions

# What stands for the network of a region that has none.
NO_NETWORK = "other"
_UNASSIGNED = (NO_NETWORK, "none", "unknown", "unassigned", "uncertain")
_MOST_NETWORKS = 20
# As in Schaefer's 7Networks_LH_Vis_1, or in Visual_3.
_IN_NAME = re.compile(r"(?:\d+Networks_)?[LR]H_([^_]+)_.+|([^\W\d_][^_]*)_\d+")


@dataclass(frozen=True)
class Networks:
    """The network and the full name of each region.

    `of_regions` is empty where none are known.
    """

    of_regions: tuple[str, ...]
    full_names: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.of_regions))

    @property
    def numbers(self) -> np.ndarray | None:
        names = self.names
        return (
            np.array([names.index(network) for network in self.of_regions])
            if 1 < len(names) <= _MOST_NETWORKS
            else None
        )

    @property
    def assigned(self) -> list[str]:
        """List in alphabetical order the networks that are more than a name for the regions that have none."""
        return sorted(name for name in self.names if name.casefold() not in _UNASSIGNED)

    def as_lobes(self, regions: Regions) -> Regions:
        """Put the networks in place of absent lobes, since figures group regions by lobe."""
        return regions if regions.lobes else replace(regions, lobes=self.of_regions or None)


def networks_of(regions: Regions, atlas: str) -> Networks:
    """Find the regions' networks: in the atlas's table, else as their lobes, else in their names."""
    if regions.members:
        return Networks((), ())
    if atlas.startswith("Brainnetome") and not regions.networks:
        from hcbids.signals.atlases import brainnetome, brainnetome_networks

        places = {name: place for place, name in enumerate(brainnetome.regions().names)}
        if places.keys() >= set(regions.names) and (table := brainnetome_networks.networks_and_names()):
            return Networks(*(tuple(column[places[name]] for name in regions.names) for column in table))
    return Networks(regions.networks or regions.lobes or _from_names(regions.names), ())


def _from_names(names: tuple[str, ...]) -> tuple[str, ...]:
    found = tuple(match[1] or match[2] for name in names if (match := _IN_NAME.fullmatch(name)))
    return found if len(found) == len(names) and 1 < len(set(found)) <= len(names) / 2 else ()
