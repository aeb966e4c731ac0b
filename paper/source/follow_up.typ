#import "template.typ": *

#let (kernels, mixing, dimensions, anisotropy, advice, displacement) = n
#let small-plot = plot.with(width: 88%)
#let cut = kernels.variants.at("gaussian-3")

#show: paper.with(
  kind: "Follow-up / Computational hydrology",
  title: "Open questions on mass-transfer particle tracking, and a rule for the bandwidth",
  abstract: [
    We take up the questions with which Sole-Mari et al. [1] close. Among random particles the choice of kernel
    hardly matters, but an uncorrected cut at three bandwidths does. At $beta = 1$, a small share of mixing gives concentration variance and
    incomplete reaction only where the particles are too few for its kernel; a fixed bandwidth gives both as a converged result.
    The regimes of the best bandwidth carry over to 2D and 3D: by spacing on even grids, and only roughly for random particles. At strong
    anisotropy, a multi-Gaussian kernel is more accurate than a random walk. Notation and problem are those of our replication paper. Errors after ± are
    standard errors, and bars are twice that unless stated. `config/follow_up.yaml` has all settings.
  ],
)

= Kernels and cutoffs

We ran the 1D pulse at $h = ell$ with $Delta t = #kernels.dt$. All kernels have the same variance before any cut. Compact
kernels weigh pairs by $W$ (Eq.~8 of the article) or by its gradient (Eq.~1). Cost is the number of
neighbours; `docs/performance.md` has times.

#listing(
  6,
  [Error and cost at $N = #kernels.n$. The #kernels.realizations random layouts are the same for all kernels.],
  ([Kernel], [Radius / $h$], [Neighbours], [Variance cut, %], [RMSE, even], [RMSE, random]),
  kernels.variants.pairs().map(((name, v)) => (name, v.radius, v.neighbours, v.lost, v.even, v.random)),
)

A cut at $3 h$ loses #cut.lost% of the variance, and so of the dispersion. It is the only variant whose
error shows above the noise of random particles. Widening the kernel to restore the variance repairs that, and on
the even grid it lowers the error #(kernels.gain)-fold. The repair is not complete there, since the kernel's shape is still wrong.
Compact kernels cost about as much as that cut and need no correction. On the even grid their gradient
form is far more accurate than their kernel form (@kernels).

#small-plot("kernels", [RMSE of each kernel, with its number of neighbours in brackets.]) <kernels>

= Spreading against mixing

A smooth Gaussian plume spreads among #mixing.n walking particles, with $Delta t = #mixing.dt$, in
#mixing.realizations realizations. A share $D_"MT" \/ D$ of the dispersion is mass transfer. We hold either $beta = 1$ or
$h = #mixing.bandwidth$. Concentration variance is the integrated squared difference from the exact mean plume,
over the integrated square of that plume.

The mean plume hardly notices the share: at every time, its spatial variance is within #mixing.width_gap% of exact. The
concentration variance depends on what is held (@mixing). *At $beta = 1$, little is produced beyond the sampling noise, provided that $s$ is well below $ell$.* Each step then replaces a
particle's concentration by the local mean. But a smaller share narrows the kernel. As $ell$ nears the
spacing, particles miss each other, and the peak rises to several times that noise (@sparse). All of it falls as $N$ grows, so none is physical. With few
particles, no walk at all is the worst, since the gaps between them then never close.
With a fixed bandwidth, a step removes only the fraction $beta$ of a
particle's excess. The walk then produces variance from the mean gradient, and transfer destroys it at the rate
$4 D_"MT" \/ h^2$ for small $beta$. It rises, peaks and decays, later and higher for a smaller share. The results follow a closed
form for infinitely many particles, down to the noise. To model incomplete mixing, then, $h$ must be chosen
as a physical length, not as $ell$.

#listing(
  7,
  [The plume's final spatial variance over the exact one, and the concentration variance.],
  ([Held], [$D_"MT" \/ D$], [Plume], [Peak variance], [at time], [Final variance], [Dense limit]),
  mixing.rows.map(r => (if r.view == "beta" { "β" } else { "h" }, r.share, r.width, r.peak, r.time, r.end, r.dense)),
)

#listing(
  1 + mixing.sizes.len(),
  [The peak of the concentration variance at $beta = 1$, with $s \/ ell$ in brackets.],
  ([$D_"MT" \/ D$], ..mixing.sizes.map(size => [$N = #size$])),
  mixing.peaks,
) <sparse>

#small-plot("mixing", [(a) The mean plume's final spatial variance. (b) The peak concentration variance at $beta = 1$. (c, d) That variance over time at the largest $N$; lines in (d) are the dense limit.]) <mixing>

= Mixing and reaction in flowing water

A solute A displaces B, and the two react at once where they are on the same particle. The front starts at a fifth of the length, and the water moves on by
two fifths. The media are a column, and 2D aquifers whose $ln K$ has a Gaussian correlation, drawn with GSTools. Dispersion is isotropic, and $Delta t = #displacement.dt$.
As above, a share of it is mass transfer, with $beta = 1$ or with $h = #displacement.bandwidth$. A well-mixed column yields $2 sqrt(D t \/ pi)$ of product per unit of pore area.
There are #displacement.realizations.first() realizations of the column, and #displacement.realizations.last() of each aquifer. All settings share the same aquifers, so their ratios are more precise than their errors suggest.

#small-plot("displacement", [The product per unit of pore area, and its rate, against the number of particles.]) <displacement>

#listing(
  8,
  [With #displacement.n.first() particles in the column, and #displacement.n.last() in the aquifers. The weight is that of a kernel over a particle's own. The last column is the product's change since a quarter of these particles.],
  ([Medium], [Held], [$D_"MT" \/ D$], [Weight], [Product / column's], [Product / full mixing], [Rate / full mixing], [Change]),
  displacement.rows,
  placement: auto,
) <products>

Heterogeneity stretches the front, and so multiplies the product (@displacement, @products). *At $beta = 1$, a smaller share lowers the product only for want of
particles.* The deficit shrinks as $N$ grows, and is about 1% or less once a kernel weighs four times a particle's own weight. It is numerical, although at any one $N$ it looks like
incomplete mixing. *With a fixed $h$, the deficit stays as $N$ grows.* A particle then relaxes to the local mean in the time $h^2 \/ 2 D_"MT"$, which is a parameter of the model. The product falls
once that time is no longer short beside the time of travel, and its rate recovers sooner than its total. So incomplete mixing is physical where $h$ is fixed as a length of the medium, and the result is shown not to change with $N$.

= Higher dimensions

We repeated the three experiments in a square and a cube. The spacing is $s = L \/ N^(1\/d)$. The fill distance is
the radius of the largest empty ball, with opposite walls joined. For random particles it is a mean: exact in 1D, and otherwise over #dimensions.layouts layouts. Both regimes carry over: $h_* = ell$ for dense
particles, and a wider kernel for sparse ones (@dimensions). For sparse even grids, $h_* \/ s$ is
#dimensions.even.pairs().map(((d, range)) => [#range in #(d)D]).join(", ").

To compare the two lengths, we predicted $h_*$ in each of #dimensions.cases cases in 2D and 3D from the 1D result with
the same $Delta t$ and the same length. Even grids collapse on spacing, and not on fill distance. For random
particles, fill distance is the better, but neither predicts closely. Nor does either give one curve for all
$Delta t$, which is already so in 1D. The 3D grids are coarse, so this holds for
spacings not far below the plume's width.

#listing(3, [The RMS difference of $ln h_*$ from its 1D prediction, in percent. The errors cover $h_*$ and the fill distance.], ([Experiment], [By spacing], [By fill distance]), dimensions.mismatch)

#small-plot("dimensions", [The best bandwidth against spacing (top) and fill distance (bottom). Lines join the 1D cases of one $Delta t$. Bars are 95% intervals.]) <dimensions>

= Anisotropy

A narrow 2D plume disperses among random particles, with principal axes oblique to the box and
$Delta t = #anisotropy.dt$. One route transfers with the whole tensor, by a multi-Gaussian kernel. The other transfers with
the transverse coefficient $D_T$, and walks with the rest. A second species starts on a single particle, as a hard
test for negative values. Both routes use $beta = 1$.

#listing(
  5,
  [Means of the plume's relative error, and of each realization's lowest value of the pulse over its peak, for $N = #anisotropy.n$ and #anisotropy.realizations realizations.],
  ([$D_L \/ D_T$], [Error, kernel], [Error, walk], [Lowest, kernel], [Lowest, walk]),
  anisotropy.rows,
)

The routes are alike at mild anisotropy. At strong anisotropy both degrade, because the plume is thinner than the
spacing, but the kernel does better (@anisotropy): it still reaches neighbours along the flow. Anisotropy itself causes
no negative concentrations. They come from the symmetric normalisation, in occasional realizations and where a kernel
covers many particles, so they are worst in the isotropic case. The lowest of any realization is #mathy(anisotropy.pulse) of the peak for the pulse, and
#mathy(anisotropy.plume) for the smooth plume. We ran Sinkhorn-Knopp weights [2] at $N = #anisotropy.sinkhorn.n$ only. There they raise the pulse's lowest value from
#mathy(anisotropy.sinkhorn.symmetric) to #mathy(anisotropy.sinkhorn.lowest), which is zero to round-off, and their error is #anisotropy.sinkhorn.ratio times that of the symmetric weights.

#small-plot("anisotropy", [(a) Error and (b) mean lowest concentration against the ratio of longitudinal to transverse dispersion.]) <anisotropy>

= A rule for the bandwidth

#let walk = advice.fits.at("random-walking")
`mtpt.suggest_bandwidth` estimates $h_*$ for the 1D pulse, by minimising the formulas of our replication paper. Only the walkers' has constants:
$a = #walk.at(4)$ and $b = #walk.at(5)$, fitted here on a wider grid. For fixed random particles the perturbation misplaces $h_*$, but the minimum is so flat that this costs little.
As a rival for random and walking particles, we fitted a power law in $s$ and $T \/ Delta t$, capped where the source would keep its pulse, with four constants each.

We then simulated at the suggested bandwidth in cases whose $N$, $D$ and $T$ the fits had not seen (@advice). @rules leaves out those in which $h_*$ is within 1% of $ell$, which any rule gets right:
ours to #advice.trivial. The rival for even spacing is the closed form.
The function warns outside the range of these cases.

#listing(
  7,
  [How far the rules are from the best: in $h$ for even spacing, and otherwise in RMSE.],
  ([Arrangement], [Cases], [With $h_* > ell$], [Mean], [Worst], [Rival, mean], [Rival, worst]),
  advice.rows,
) <rules>

#small-plot("advice", [The suggested bandwidth (left), or its RMSE, over that at $h_*$, in cases not used for the fit. Both use the same realizations, so the bars overstate the ratio's error.]) <advice>

#references(article, sinkhorn)
