"""The domain with which `mtpt.load` opens a saved run that filled a whole transport model.

Such files have format version 3 or less, and know their flow by its digest. That flow may differ
from `case.flow` in two ways, so `case.flow.domain` must recognize those flows too:

- If all species sorb linearly and alike, the particles moved at v / R and carried the sorbed mass.
- The flow kept the recharge, seepage and evapotranspiration of UZF apart. Without its own TDIS
  file, it may also have taken the lengths of the transport models' periods for its own.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace

from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.geometry.box import Box

from .flow_model.conversion import Coupling
from .flow_model.reader import read_domain
from .reading.flows import flow_files, flow_steps
from .reading.site import Site
from .reading.species import shared_retardation


@dataclass(frozen=True, eq=False)
class SiteDomain(FlowDomain):
    """The domain of a site's flow, which also knows the flows that its saved runs may have had."""

    site: Site = field(kw_only=True, repr=False)

    @classmethod
    def of(cls, site: Site) -> "SiteDomain":
        """Return the domain of that site."""
        domain = site.flow.domain
        parts = {part.name: getattr(domain, part.name) for part in fields(domain)}
        return cls(**parts, site=site)

    def _domain_of_run(self, digest: str | None, box: Box, version: int) -> FlowDomain | None:
        """Return the domain in which a saved run took place, or None if it is another flow's."""
        factors = shared_retardation(self.site.species)
        for domain in self._readings():
            if domain._is_flow(digest, box, version):
                return domain
            retarded = domain if factors is None else domain.retarded(factors)
            if retarded is not domain and retarded._is_flow(digest, box, version):
                return retarded
        return None

    def _readings(self) -> Iterator[FlowDomain]:
        """Yield this domain, and then read the flow's files as they were read for those runs."""
        yield self
        simulation = self.site.simulation
        with suppress(ValueError, OSError):
            files = flow_files(simulation, as_saved=True)
            if files.inputs.periods is None:
                files = replace(files, inputs=replace(files.inputs, periods=simulation.periods))
            steps, ends = flow_steps(simulation, files)
            porosity = self.site.species[0].porosity
            placement = self.site.map.placement
            yield read_domain(files, self.site.grid, porosity, steps, ends, Coupling(), placement)
