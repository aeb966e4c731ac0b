#import "template.typ": *

#let (s, theory) = (n.settings, n.theory)
#let ids(test) = n.claims.filter(test).map(c => c.id)
#let tally(verdict) = {
  let found = ids(c => c.verdict == verdict)
  if found.len() > 0 [#found.len() #verdict#if verdict != "reproduced" [ (#found.join(", "))]]
}
#let found(variant, quantity) = mathy(n.sensitivity.find(r => r.variant == variant and r.quantity.starts-with(quantity)).value)
#let measured(id) = mathy(n.claims.find(c => c.id == id).headline.split(": ").last())

#show: paper.with(
  kind: "Replication / Computational hydrology",
  title: "[Re] Numerical equivalence between SPH and probabilistic mass transfer methods for Lagrangian simulation of dispersion",
  abstract: [
    Sole-Mari, Schmidt, Pankavich and Benson [1] show that mass-transfer particle tracking is smoothed
    particle hydrodynamics with a Gaussian kernel, and ask how wide that kernel should be. We wrote the
    schemes anew from their equations, repeated the three experiments, and tested #n.claims.len() claims:
    #("reproduced", "partly", "not reproduced", "inconclusive").map(tally).filter(t => t != none).join(", ").
    The equivalence holds, and so does the advice to match the kernel to the dispersion of one time step
    when particles are dense. We add formulas for the error, which show that two of the article's scaling
    laws are local ones. *The original figures were not available to us.* The grids of particle number,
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
Mass-transfer particle tracking has the same form. The co-location scheme of Benson and Bolster [2] (Eq.~11) is the
case $beta = 1\/2$, and the Green's function scheme of Schmidt et al. [3] (Eq.~16) is close to $beta = 1$. So SPH fixes
$h$ and lets $beta$ follow, while mass transfer fixes $beta$ and lets $h$ follow.

We wrote each scheme separately, over all pairs, and use that code for the claims about equivalence. The
ensembles need faster means, which are tested against it. The pair weight is smooth, so we evaluate it
between a few nodes per bandwidth and interpolate; a step then costs the same per particle for any number
of neighbours. For fixed particles, a Chebyshev series replaces the time loop.

= Experiments

A pulse disperses from the centre of a line of length $L = #s.length$, with $D = #s.dispersion$, until
$T = #s.duration$. One particle starts with the concentration $N \/ L$. The exact answer is the normal density of
variance $sigma^2 = 2 D T$ at the particles, _normalised_ as in the article's Section 3: it is scaled to the
particles' sum. Without that, the error of a typical random case is #found("density", "RMSE") instead of
#found("normalized", "RMSE"). The error is the root mean square difference (RMSE), and $h_*$ is the bandwidth at which
its ensemble mean is least. Particles are evenly spaced, randomly spaced, or walk at random. Walkers put a share of
#s.transfer_share of $D$ into mass transfer, so their $ell = sqrt(2 D_"MT" Delta t)$ is shorter. The mean spacing is $s = L \/ N$.

#listing(
  4,
  [The experiments, with the seed #s.seed. The named extensions serve claims that would otherwise rest on few cases; they have smaller ensembles, and are not in Figures 1 to 7.],
  ([Experiment], [$N$], [$Delta t$], [Realizations]),
  s.experiments,
  placement: auto,
) <grids>

The article leaves these choices open. @sensitivity has the evidence for them.

+ *Grids* stood only in its legends. Ours are in @grids. Bandwidths run from $ell$ to
  #s.max_bandwidth, at #s.bandwidths_per_decade per decade, so $beta <= 1$ throughout.
+ *Even spacing is cell-centred.* Including the end points changes almost nothing.
+ *The normalisation is symmetric*, by the arithmetic mean of the two densities, as the article recommends.
+ *The motionless source among walkers has a wider kernel.* It transfers with all of $D$. We keep $beta$
  the same for all pairs, and widen the source's kernel to suit. Keeping $h$ instead puts $beta$ above 1 in
  its pairs. One step then takes a concentration to #found("same bandwidth", "lowest"), and the
  minimum at $ell$ that the article describes is lost. Axes show $h$ and $ell$ of ordinary pairs.
+ *Particles walk first, and then transfer.* The other order raises the RMSE from #found("walk first", "RMSE")
  to #found("transfer first", "RMSE").
+ *Walls reflect walkers.* Mass transfer uses neither mirror images nor periodic ones.
+ *All bandwidths of a realization share its positions and walks.* This makes the curves smooth in $h$.
  Realizations, experiments and values of $N$ have independent random streams.
+ *$h_*$ is refined between grid points.* Even spacing has a bounded search. For an ensemble we halve the gaps beside
  the lowest point until they are under #s.resolution%, or small beside the sampling error. A part of the ensemble runs at
  these new bandwidths, and their mean is scaled to the whole ensemble's by a factor interpolated from the grid. The
  95% interval comes from #s.resamples bootstrap samples of all this, widened by half the last gap.

#listing(
  7,
  [Sensitivity to the choices, at $h = ell$ unless it says otherwise. Errors are standard errors.],
  ([Choice], [Variant], [$N$], [$Delta t$], [Quantity], [Runs], [Value]),
  n.sensitivity.map(r => (r.choice, r.variant, r.n_particles, r.dt, r.quantity, r.realizations, r.value)),
  placement: auto,
) <sensitivity>

= Results

#plot("figure1", width: 75%, [Concentration at the final time in one realization of each experiment, each at its own $h_*$. Thin lines are the exact answer as scaled to each layout, and the lower panel shows the difference from them.]) <profiles>

@profiles shows one realization of each experiment. Even particles lie on the exact answer. Random ones miss it by
a smooth error, which comes from the layout as a whole. Walkers scatter about it: those in the same place
differ by #measured("C17") of the peak, the most at the $Delta t$ of this figure. The article calls this negligible; the largest value is just over our limit for that (C17).

#place.flush()
== Even spacing

#plot("figure2", width: 86%, [RMSE for evenly spaced particles: (a) against bandwidth, (b) at $h_*$ against $N$, and below, each $Delta t$ alone. Stars mark $h_*$. Many curves coincide.]) <even-error>
#plot("figure3", width: 86%, [The best bandwidth for evenly spaced particles, against (a) spacing, (b) dispersion length, and (c) their ratio.]) <even-best>

A kernel that the particles resolve is best at $h = ell$ (@even-error). A step is then the exact solution, and all that is left is
the plume's contact with the walls, so further particles gain nothing (C6, C19). Sparser particles need a bandwidth
near their spacing, whatever $Delta t$ is. These are the two regimes of @even-best (C8). The article gives
$h_* approx s \/ sqrt(2)$ for the second. We find $h_* \/ s$ from #theory.ratio for $N$ from #theory.sizes, so C7 holds only for the coarser
grids; @theory says why.

#place.flush()
== Random spacing

#plot("figure4", width: 86%, [As @even-error, for randomly spaced particles. At full ensemble size the error bands are thinner than the lines.]) <random-error>
#plot("figure5", width: 86%, [As @even-best, for randomly spaced particles. The dotted line shows a slope only.]) <random-best>

Noise dominates here (@random-error). Minima are broad, the least error falls as $N^(-1\/2)$ (C9), and $h_*$ hardly depends on $Delta t$ until $ell$ overtakes
it. The article expects $h_* prop sqrt(s)$ from the truncation error of SPH [4], and reports slopes of about ½ and
lower. Between neighbouring $N$, ours are #measured("C10") (@random-best). The steepest lies at the very edge of what C10 asks, so its verdict is open. As the spacing shrinks, $h_*$ does tend to $ell$ (C20), but no one
value of $s \/ ell$ says when it arrives (C18). For $s <= 0.01 ell$ we find $h_* \/ ell$ from #n.thresholds.widening, while at the largest $Delta t$,
$h_*$ is within 10% of $ell$ up to $s = #n.thresholds.sparsest ell$. So C11 holds only partly. Its advice is sound all the same: for
$s <= 0.01 ell$, taking $h = ell$ raises the error by at most #n.thresholds.cost.

#place.flush()
== Walking particles

#plot("figure6", width: 86%, [As @even-error, for random-walking particles. Here $ell$ uses $D_"MT" = D \/ 2$.]) <walking-error>
#plot("figure7", width: 86%, [As @random-best, for random-walking particles. Here $ell$ uses $D_"MT" = D \/ 2$.]) <walking-best>

Walkers reach $h_* = ell$ at a lower density than fixed random particles do (C12, @walking-best). At equal $ell$, their $h_*$ lies between
those of the two fixed cases (C14). Their error is #measured("C15") times that of fixed random particles (C15), and falls as $N^(-1\/2)$ too
(C13, @walking-error).

The sharp minimum at large $N$ and $Delta t$ owes much to the initial condition. For $beta < 1$ the source keeps about $(1 - beta)^(T \/ Delta t)$ of
its pulse, whose height grows with $N$. Two steps of the grid above $ell$, the RMSE is #found("with the source", "RMSE"), but
#found("without the source", "RMSE") without that one particle, against #found("walk first", "RMSE") at $ell$. This residue causes the steep rise on the right of every
error curve, and there more particles make the error worse.
#if n.residue.few != n.residue.many [For even spacing at $Delta t = #n.residue.dt$ and
$h = #n.residue.h$, it is #n.residue.low at $N = #n.residue.few$ and #n.residue.high at $N = #n.residue.many$.] A smooth plume would not favour $h = ell$ so strongly.

Concentrations can also turn negative at $beta = 1$, which the article does not mention. With the symmetric normalisation, a particle's weights
can sum to more than 1. The lowest diagonal entry of the step matrix then averages
#found("symmetric", "lowest"), and a sharp pulse overshoots. We clip nothing. Scaling the
weights by the Sinkhorn-Knopp method [5] cures it, with #found("sinkhorn", "lowest").

#place.flush()
= Why the laws are what they are <theory>

#plot("theory", [Theory (lines) and simulation (markers): above, the RMSE for three $N$; below, $h_*$. Only (c) and (f) have fitted constants, two in all. The line in (d) is the closed form.]) <formulas>

Let $n = T \/ Delta t$, and let $hat(W)(k)$ be the Fourier transform of the kernel. @formulas draws the following through the data.

*Even spacing.* On a lattice, a step multiplies each Fourier mode by $g(k) = 1 - beta + beta hat(W)(k)$, where $W$ is sampled and
normalised on the lattice. The pulse holds all modes equally, so by Parseval's theorem
$ "RMSE"^2 = 1 / (2 pi L) integral_(-pi\/s)^(pi\/s) (g(k)^n - e^(-sigma^2 k^2 \/ 2))^2 dif k. $
This matches all #theory.even_points simulated values above $10^(-5)$, to #theory.even_worst at worst. Sampling adds to $hat(W)$ its copies at multiples of
$2 pi \/ s$. With $x = 2 pi h \/ s$, the nearest two give $n ln g = -(1 - epsilon) sigma^2 k^2 \/ 2 + gamma sigma^4 k^4 \/ 8 + dots$, where
$ epsilon = 2 x^2 e^(-x^2\/2), quad gamma = (h^2 (1 + 2/3 (x^4 - 6 x^2) e^(-x^2\/2)) - ell^2) / sigma^2, quad
  "RMSE"^2 approx (3/16 epsilon^2 + 15/64 epsilon gamma + 105/1024 gamma^2) / (2 sqrt(pi) sigma L). $
A narrow kernel loses the share $epsilon$ of the dispersion, and a wide one gives the plume an excess kurtosis of $3 gamma$. At the
minimum, $epsilon approx 7 gamma \/ 4 x^2$ with $gamma approx h^2 \/ sigma^2$, so $e^(x^2\/4) approx 6.7 x sigma \/ s$. Since $x$ stays near 4.5,
$ h_* \/ s approx sqrt(ln(30 sigma \/ s)) \/ pi, $
which is within #theory.closed_worst of our sparse cases. *So $h_* \/ s$ is no constant.* The kurtosis shrinks with the spacing, and the lost share must
shrink to match, which takes a relatively wider kernel. The ratio passes $1 \/ sqrt(2)$ near $N = #theory.root_two$.

*Walkers.* A step of the walk moves a particle by $ell$ across the mean gradient, which adds $ell^2 C'^2$ to the variance of its concentration.
The transfer then keeps the share $(1 - beta)^2$ of that variance. We sum this series, and integrate $C'^2$ over the plume. Sampling adds an error
in proportion to $s$, which grows when a kernel holds few particles, and the source adds its residue:
$ "RMSE"^2 approx (1 - beta)^2 / (1 - (1 - beta)^2) ell^2 / (4 sqrt(pi) sigma^3 L) + (a s) / (sigma^2 L) (1 + b s / h) + (1 - beta)^(2n) / (s L). $
With the fitted $a = #theory.a$ and $b = #theory.b$, this is within #theory.walking_misfit, RMS, of the #theory.walking_points values with a negligible residue. For $h >> ell$ the first term
goes as $h^2$, and against $s^2 \/ h$ it gives $h_* prop s^(2\/3)$. As $h_*$ nears $ell$, the curve flattens. *The slope of ½ is an average across this
bend.* At our smallest $Delta t$ the local slopes are #theory.local. One line through them has the slope #theory.slope, and the formula gives #theory.slope_theory.
The term $a s$ is the law $N^(-1\/2)$.

*Fixed random particles.* Their density is $(1 + eta) \/ s$, where $eta$ is white noise of strength $s$. To first order, a mode $q$ of $eta$ turns the plume's
mode $p$ into an error in mode $k = p + q$, at the rate $beta (hat(W)_k - hat(W)_q (1 + hat(W)_p + hat(W)_k - hat(W)_q) \/ 2)$ per step. We sum this over the
steps, leave the source's residue out of its first term, and include the scaling of the exact answer. Nothing is fitted. The measured RMSE at $h_*$ is
#theory.random.first().at(1) times the prediction at $N = #theory.random.first().at(0)$, and #theory.random.last().at(1) times at $N = #theory.random.last().at(0)$. So the perturbation explains the law $N^(-1\/2)$ and its factor. *It
does not explain $h_*$*, which is #theory.random_bandwidth times the prediction: what a wider kernel cures are gaps between the particles, and those are of higher order.

= The claims

The article mostly speaks in words such as "about" and "dense". The criteria in @claims are our reading
of them. A claim is _reproduced_ if every case passes, _partly_ if some pass and some fail, and
_inconclusive_ if a 95% margin or a missing case leaves it open. The criteria of
#ids(c => c.criterion_set == "after").join(", ", last: " and ") were set or revised after we had seen results, so they are weaker evidence than the others.

#[
  #show figure: set block(breakable: true)
  #show table.cell: set text(size: 8pt)
  #listing(
    (auto, 2.8fr, 3.6fr, 3.6fr, auto),
    [The claims, with their sections and figures in the article. A range spans the cases tested, and ± is a 95% margin.],
    ([], [Claim], [Criterion], [Measured], [Verdict]),
    n.claims.map(c => (
      c.id,
      [#mathy(c.claim) (§#c.section#if c.figure != "" [; Fig.~#c.figure])],
      mathy(c.criterion),
      mathy(c.measured),
      strong(c.verdict),
    ).map(table.cell.with(breakable: false))),
  ) <claims>
]

= Reproducing this paper

`./run snakemake --cores all` computes every table, figure and number above, typesets this paper, and
compares the results with an archived run. `docs/equations.md` leads from each equation to its code and test.

#references(
  article,
  [D. A. Benson and D. Bolster (2016). Arbitrarily complex chemical reactions on particles. _Water Resources Research_ 52, 9190–9200. As reported in [1].],
  [M. J. Schmidt et al. On the accuracy of simulating mixing by random-walk particle-based mass-transfer algorithms. As reported in [1].],
  [N. J. Quinlan, M. Basa and M. Lastiwka (2006). Truncation error in mesh-free particle methods. _International Journal for Numerical Methods in Engineering_ 66, 2064–2085. As reported in [1].],
  sinkhorn,
)
