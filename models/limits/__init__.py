"""Every limit, written once. Each method's plans are judged by these and nothing else."""

from .equipment import equipment_limits
from .guards import guard_limits
from .limit import Context, Limit
from .links import link_limits
from .pressure import pressure_limits
from .sources import source_limits
from .storage import storage_limits
from .switching import switching_limits
from .volumes import volume_limits
from .water_quality import water_quality_limits


def site_limits(context: Context) -> tuple[Limit, ...]:
    builders = (
        pressure_limits,
        storage_limits,
        equipment_limits,
        switching_limits,
        source_limits,
        link_limits,
        water_quality_limits,
        guard_limits,
        volume_limits,
    )
    return tuple(limit for build in builders for limit in build(context) if limit.elements)
