"""The domain with which `mtpt.load` opens a saved run that filled a whole transport model.

Such files have format version 3 or less. If all species sorb linearly and alike, their particles
moved at v / R and carried the sorbed mass. The file then has the digest of that retarded flow,
which `case.flow.domain` must recognize too.
"""

from dataclasses import dataclass, field, fields

from mtpt.particles.arrays import Array
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.geometry.box import Box

from .reading.site import Site
from .reading.species import shared_retardation


@dataclass(frozen=True, eq=False)
class SiteDomain(FlowDomain):
    """The domain of a site's flow, which also knows the R that its species share, if any."""

    shared_factors: Array | None = field(kw_only=True, repr=False)

    @classmethod
    def of(cls, site: Site) -> "SiteDomain":
        """Return the domain of that site."""
        domain = site.flow.domain
        parts = {part.name: getattr(domain, part.name) for part in fields(domain)}
        return cls(**parts, shared_factors=shared_retardation(site.species))

    def _domain_of_run(self, digest: str | None, box: Box, version: int) -> FlowDomain | None:
        """Return the domain in which a saved run took place, or None if it is another flow's."""
        if self._is_flow(digest, box, version):
            return self
        if self.shared_factors is None:
            return None
        retarded = self.retarded(self.shared_factors)
        if retarded is not self and retarded._is_flow(digest, box, version):
            return retarded
        return None
