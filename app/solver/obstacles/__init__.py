"""Cheap proofs that a problem has no answer, each with its cause."""

from app.schemas.responses import Cause
from app.solver.candidates import Candidates
from app.solver.obstacles.counting import narrow_spreads, too_few_servers, too_little_room, too_many_replicas
from app.solver.obstacles.homeless import homeless_components
from app.solver.obstacles.storage import narrow_device_links, too_little_space

# Each check may assume that those before it found nothing.
_CHECKS = (
    homeless_components,
    too_little_space,
    too_few_servers,
    too_little_room,
    too_many_replicas,
    narrow_spreads,
    narrow_device_links,
)


def obstacles(candidates: Candidates) -> list[Cause]:
    for check in _CHECKS:
        if causes := list(check(candidates)):
            return causes
    return []
