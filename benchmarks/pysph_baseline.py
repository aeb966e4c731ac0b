"""Eq. 1 in PySPH, which is optional: ./run pip install pysph setuptools."""

from math import exp

from baselines import CUTOFF
from pysph.base.kernels import Gaussian
from pysph.base.utils import get_particle_array
from pysph.sph.equation import Equation, Group
from pysph.tools.sph_evaluator import SPHEvaluator

# PySPH's Gaussian is exp(-r²/h²), so its h is √2 of ours, and its own cut at 3 h is too
# short for equal accuracy. The equations below therefore bring their own kernel.


class Density(Equation):
    def initialize(self, d_idx, d_rho):
        d_rho[d_idx] = 0.0

    def loop(self, d_idx, d_rho, R2IJ, HIJ):
        d_rho[d_idx] += exp(-0.5 * R2IJ / (HIJ * HIJ))


class Dispersion(Equation):
    """Δt times Eq. 1, where 2 D Δt F = -W at β = 1."""

    def initialize(self, d_idx, d_change):
        d_change[d_idx] = 0.0

    def loop(self, d_idx, s_idx, d_change, d_c, s_c, d_rho, s_rho, R2IJ, HIJ):
        w = exp(-0.5 * R2IJ / (HIJ * HIJ))
        d_change[d_idx] += 2.0 * w / (d_rho[d_idx] + s_rho[s_idx]) * (s_c[s_idx] - d_c[d_idx])


def pysph_stepper(x, c, h):
    """Compile once, and return a function that searches neighbours and takes the step."""
    particles = get_particle_array(name="fluid", h=h, **dict(zip("xyz", x.T, strict=False)))
    particles.add_property("c", data=c)
    particles.add_property("change")
    kernel = Gaussian(dim=x.shape[1])
    kernel.radius_scale = float(CUTOFF)
    groups = [Group([equation("fluid", ["fluid"])]) for equation in (Density, Dispersion)]
    evaluator = SPHEvaluator([particles], groups, dim=x.shape[1], kernel=kernel)

    def step():
        evaluator.update()
        evaluator.evaluate()
        return c + particles.change

    return step
