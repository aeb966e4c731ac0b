#import "template.typ": *

#let s = n.settings
#let with-verdict(verdict) = n.claims.filter(c => c.verdict == verdict).map(c => c.id)
#let tally(verdict) = {
  let ids = with-verdict(verdict)
  if ids.len() > 0 [#ids.len() #verdict#if verdict != "reproduced" [ (#ids.join(", "))]]
}
#let found(variant, quantity) = n.sensitivity.find(r => r.variant == variant and r.quantity == quantity).value

#show: paper.with(
  kind: "Replication / Computational hydrology",
  title: "[Re] Numerical equivalence between SPH and probabilistic mass transfer methods for Lagrangian simulation of dispersion",
  abstract: [
    Sole-Mari, Schmidt, Pankavich and Benson [1] show that mass-transfer particle tracking is smoothed
    particle hydrodynamics with a Gaussian kernel, and ask how wide that kernel should be. We wrote the
    schemes anew from their equations, repeated the three experiments, and tested #n.claims.len() claims:
    #("reproduced", "partly", "not reproduced", "inconclusive").map(tally).filter(t => t != none).join(", ").
    The equivalence holds, and so does the advice to match the kernel to the dispersion of one time step
    when particles are dense. *The original figures were not available to us.* The grids of particle number,
    time step and bandwidth are therefore ours, and we compare with the article's text, not its curves.
  ],
)

= Method

Each of $N$ particles carries the same amount of fluid, at a position $X_i$ and a concentration $C_i$.
Smoothed particle hydrodynamics (SPH) models dispersion by the rate
$ (dif C_i) / (dif t) = 2 sum_j hat(D)_(i j) / hat(rho)_(i j) (C_i - C_j) F(X_i - X_j), quad r F(r) = nabla W(r), $
which is Eq.~1 of the article; all equation numbers here are the article's. $W$ is a kernel of standard
deviation $h$, the bandwidth. The density $rho_i$ is the sum of $W$ over all particles, and a hat marks
an average over a pair. A Gaussian has $F = -W \/ h^2$, so an explicit Euler step becomes Eq.~8:
$ C_i <- C_i + sum_j beta_(i j) W(X_i - X_j) / hat(rho)_(i j) (C_j - C_i), quad
  beta_(i j) = ell_(i j)^2 / h^2, quad ell_(i j) = sqrt(2 hat(D)_(i j) Delta t). $
Mass-transfer particle tracking has the same form. Its co-location scheme (Eq.~11) is the case
$beta = 1\/2$, and its Green's function scheme (Eq.~16) is close to $beta = 1$. So SPH fixes $h$ and lets
$beta$ follow, while mass transfer fixes $beta$ and lets $h$ follow.

We wrote each scheme separately, over all pairs, and use that code for the claims about equivalence. The
ensembles need faster means, which are tested against it. The pair weight is smooth, so we evaluate it
between a few nodes per bandwidth and interpolate; a step then costs the same per particle for any number
of neighbours. For fixed particles, a Chebyshev series replaces the time loop.

= Experiments

A pulse disperses from the centre of a line of length $L = #s.length$, with $D = #s.dispersion$, until
$T = #s.duration$. One particle starts with the concentration $N \/ L$. The error is the root mean square
difference (RMSE) from the Gaussian solution at the particles, and $h_*$ is the bandwidth at which its
ensemble mean is least. Particles are evenly spaced, randomly spaced, or walk at random. Walkers put a
share of #s.transfer_share of $D$ into mass transfer, and the rest into the walk. The mean spacing is
$s = L \/ N$.

#listing(4, [The experiments. The seed is #s.seed.], ([Experiment], [$N$], [$Delta t$], [Realizations]), s.experiments)

= Choices that the article leaves open

+ *Grids.* They stood only in the legends. Ours are in the table above. Bandwidths run from $ell$ to
  #s.max_bandwidth, at #s.bandwidths_per_decade per decade, so $beta <= 1$ throughout.
+ *Even spacing is cell-centred.* With particles on the end points, the spacing is not $L \/ N$ and the pulse
  has the wrong mass. The RMSE is then #found("end points included", "RMSE") instead of #found("cell-centred", "RMSE").
+ *The normalisation is symmetric*, by the arithmetic mean of the two densities, as the article recommends.
+ *The motionless source among walkers has a wider kernel.* It transfers with all of $D$. We keep $beta$
  the same for all pairs, and widen the source's kernel to suit. Keeping $h$ instead puts $beta$ above 1 in
  its pairs. One step then takes a concentration to #found("same bandwidth", "lowest C after one step"), and the
  minimum at $ell$ that the article describes is lost (@sensitivity). Axes show $h$ and $ell$ of ordinary pairs.
+ *Particles walk first, and then transfer.* The other order raises the RMSE from #found("walk first", "RMSE")
  to #found("transfer first", "RMSE").
+ *Walls reflect walkers.* Mass transfer uses neither mirror images nor periodic ones.
+ *The exact solution is not rescaled* to the particles' sum.
+ *All bandwidths of a realization share its positions and walks.* This makes the curves smooth in $h$.
  Realizations, experiments and values of $N$ have independent random streams.
+ *$h_*$ is refined between grid points*, by a bounded search for even spacing and by a parabola through
  three points for the ensembles. An ensemble whose lowest point is at $ell$ has $h_* = ell$, although the true minimum may be up to half a
  grid step above. Intervals come from
  #s.resamples bootstrap samples. They cover the sampling error, but not that of the fit, which is a fraction
  of a grid step and can be the larger.

#listing(
  7,
  [Sensitivity to choices 2, 4 and 5, and the diagonal of the step matrix $A$, at $h = ell$. Errors are standard errors.],
  ([Choice], [Variant], [$N$], [$Delta t$], [Quantity], [Runs], [Value]),
  n.sensitivity.map(r => (r.choice, r.variant, r.n_particles, r.dt, r.quantity, r.realizations, r.value)),
) <sensitivity>

= Results

@profiles shows one realization of each experiment. The other figures come in pairs: the error against
the bandwidth, and the best bandwidth against the two lengths of the problem, $s$ and $ell$.

With even spacing (@even-error, @even-best), a kernel that the particles resolve is best at $h = ell$, where
almost no error is left. Sparser particles need a bandwidth near their spacing. With random spacing
(@random-error, @random-best), noise dominates: minima are broad, and $h_*$ hardly depends on $Delta t$ until
$ell$ overtakes it. Walkers (@walking-error, @walking-best) reach $h_* = ell$ at a lower density than fixed
random particles do, with errors of the same size.

= The claims

The article mostly speaks in words such as "about" and "dense". The criteria in @claims are our reading
of them. A claim is _reproduced_ if every case passes, _partly_ if some pass and some fail, and
_inconclusive_ if a 95% margin or a missing case leaves it open. Where claims hold only partly, the reasons are these.

- *C7 and C8.* The best bandwidth for sparse, even particles is $s \/ sqrt(2)$ at our coarsest spacing, but the
  ratio $h_* \/ s$ creeps up as $N$ grows. It balances the lattice's error against the smoothing of the
  plume, so it also depends on the plume's width, and one curve in $s \/ ell$ is only approximate.
- *C11.* At our largest time step, random particles have $h_* = ell$ at much wider spacings than the article
  states. Its grid may not have had so few steps; see the next section. At smaller time steps our grid does not
  reach the stated density, so there we confirm only that it takes about that much.
- *C14.* The walkers' $h_* \/ ell$ lies between those of the fixed cases. Their $h_*$ itself often does not, because
  their $ell$ is shorter: only part of $D$ goes into mass transfer.

#[
  #show figure: set block(breakable: true)
  #show table.cell: set text(size: 8pt)
  #listing(
    (auto, 2.6fr, 3.6fr, 3.6fr, auto),
    [The claims. A range spans the cases tested, and ± is a 95% margin.],
    ([], [Claim], [Criterion], [Measured], [Verdict]),
    n.claims.map(c => (c.id, c.claim, c.criterion, c.measured, strong(c.verdict)).map(table.cell.with(breakable: false))),
  ) <claims>
]

= What the article does not say

*Concentrations can turn negative at $beta = 1$.* With the symmetric normalisation, a particle's weights
can sum to more than 1. The lowest diagonal entry of the step matrix is then
#found("symmetric", "lowest diagonal entry of A"), and a sharp pulse overshoots. We clip nothing. Scaling the
weights by the Sinkhorn-Knopp method cures it, with #found("sinkhorn", "lowest diagonal entry of A").

*For $beta < 1$, more particles can make the error worse.* The source keeps about $(1 - beta)^(T \/ Delta t)$ of
its pulse, whose height grows with $N$. #if n.residue.few != n.residue.many [For even spacing at $Delta t = #n.residue.dt$ and
$h = #n.residue.h$, the RMSE is #n.residue.low at $N = #n.residue.few$ and #n.residue.high at $N = #n.residue.many$.] This causes the steep rise on
the right of every error curve, and makes the minima sharp at large $Delta t$. It belongs to the pulse on a single
particle, so a smooth plume would not favour $h = ell$ so strongly.

= Reproducing this paper

`./run snakemake --cores all` computes every table, figure and number above, typesets this paper, and
compares the results with an archived run. `docs/equations.md` leads from each equation to its code and test.

#heading(numbering: none)[Reference]

[1] #article

#plot("figure1", [Concentration at the final time in one realization of each experiment, each at its own $h_*$, and below it the difference from the exact solution.]) <profiles>
#plot("figure2", [RMSE against bandwidth for evenly spaced particles: (a) all cases, and below, each $Delta t$ alone. Many curves coincide.]) <even-error>
#plot("figure3", [The best bandwidth for evenly spaced particles, against (a) spacing, (b) dispersion length, and (c) their ratio.]) <even-best>
#plot("figure4", [As @even-error, for randomly spaced particles. At full ensemble size the error bands are thinner than the lines.]) <random-error>
#plot("figure5", [As @even-best, for randomly spaced particles. The dotted line shows a slope only.]) <random-best>
#plot("figure6", [As @even-error, for random-walking particles.]) <walking-error>
#plot("figure7", [As @random-best, for random-walking particles.]) <walking-best>
