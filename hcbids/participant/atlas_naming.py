"""Keeps atlases of one name from overwriting each other's outputs."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hcbids.bids import files
from hcbids.bids.dataset import CACHE
from hcbids.bids.derivatives.outputs import read_records
from hcbids.bids.names import Name, digest
from hcbids.errors import HcbidsError
from hcbids.signals.atlases.atlas import Atlas, alternative_identities
from hcbids.signals.atlases.atlas_files import atlas_names

log = logging.getLogger(__name__)


def with_own_name(atlas: Atlas, out_dir: Path, table: Path | None, overwrite: bool) -> Atlas:
    """Rename an atlas if another has its name."""
    digests = {name: record.get("Digest") for name, record in read_records(out_dir).items()}
    identities = {None, atlas.digest, atlas.identity}
    if digests.get(atlas.name) not in identities:
        identities |= alternative_identities(atlas, table)
    if digests.get(atlas.name) not in identities:
        longer, hashed = atlas_names(atlas.path)[1], f"{atlas.name}X{atlas.identity[:8]}"
        is_free = hashed not in digests and longer.startswith(atlas.name) and digests.get(longer) in identities
        name = longer if is_free else hashed
    elif not overwrite and _owner_has_another(atlas, out_dir):
        name = f"{atlas.name}X{atlas.content[:8]}"
    else:
        return atlas
    log.warning("%s has outputs of another atlas called %s, so this one is %s.", out_dir, atlas.name, name)
    return replace(atlas, name=name)


def record_owner(atlas: Atlas, out_dir: Path) -> None:
    """Note which file a person's own atlas was. All people's have one name and one description."""
    if atlas.placement.owner:
        files.write_json(_record_path(atlas, out_dir), _record(atlas))


def _owner_has_another(atlas: Atlas, out_dir: Path) -> bool:
    """Say whether the same person has outputs of another file with other content. An edited file is the same."""
    with suppress(HcbidsError):
        earlier = files.read_json(_record_path(atlas, out_dir))
        return all(earlier.get(key) != value for key, value in _record(atlas).items())
    return False


def _record(atlas: Atlas) -> dict[str, str]:
    return {"PathDigest": digest(str(atlas.path.resolve())), "ContentDigest": atlas.content}


def _record_path(atlas: Atlas, out_dir: Path) -> Path:
    name = Name(atlas.placement.owner).but("owner", ".json", atlas=atlas.name, space=atlas.placement.space)
    return out_dir / CACHE / "owners" / str(name)
