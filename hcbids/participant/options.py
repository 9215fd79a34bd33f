"""What the user asked of the participant level."""

from dataclasses import dataclass
from pathlib import Path

from hcbids.signals.options import CommonOptions


@dataclass(frozen=True, kw_only=True)
class ParticipantOptions(CommonOptions):
    """Add the flags of the participant level to those of both levels."""

    atlas_labels: Path | None
    top_k: int | None
