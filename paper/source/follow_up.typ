#import "template.typ": *

#let (kernels, mixing, dimensions, anisotropy, own_weight, advice, displacement) = n
#let small-plot = plot.with(width: 88%)
#let cut = kernels.variants.at("gaussian-3")

#show: paper.with(
  kind: "Follow-up / Computational hydrology",
  title: "Open questions on mass-transfer particle tracking, and a rule for the bandwidth",
  abstract: [
    Mass-transfer particle tracking models dispersion as an exchange of solute between particles. We take up the questions with which Sole-Mari et al. [1] close their study of it.
    Among random particles, the kernels that we tried give the same error, unless a Gaussian is cut at three bandwidths without a correction. A random walk with a small share of mass transfer is often used to model
    incomplete mixing. It does so only if the bandwidth is fixed. If the kernel is as wide as one step's dispersion, the incomplete mixing vanishes as particles are added.
    The two regimes of the best bandwidth carry over to even grids in 2D and 3D, and roughly to random particles. At strong
    anisotropy, a multi-Gaussian kernel is more accurate than a random walk. We derive how much dispersion a particle's own weight costs, and test two ways to avoid that loss.
    We end with a rule for the bandwidth, and test it on new cases.
  ],
)

= Introduction and notation

Each of $N$ particles carries the same amount of water. In a time step $Delta t$, neighbours exchange solute with weights from a kernel $W$ of standard deviation $h$, the bandwidth (Eq.~8 of [1], "the article").
A share $D_"MT" \/ D$ of the dispersion coefficient $D$ is modelled by this mass transfer, and the rest by a random walk. One step disperses solute by the length $ell = sqrt(2 D_"MT" Delta t)$, and the exchange is scaled by $beta = ell^2 \/ h^2$.
So a model can hold either $beta = 1$, which means $h = ell$, or a fixed $h$.

The article studies a pulse that disperses in 1D among evenly spaced, randomly spaced or walking particles of mean spacing $s$. It measures the root mean square error (RMSE) against the exact answer, and calls the bandwidth of least error $h_*$.
Our replication paper repeats that study. Here we ask what changes with other kernels, other shares of mixing, reactions, more dimensions and anisotropy. Errors after ± are
standard errors, and bars in figures are twice that unless stated. The file `config/follow_up.yaml` has all settings.

= Kernels and cutoffs

We ran the 1D pulse at $h = ell$ with $Delta t = #kernels.dt$. All kernels have the same variance before any cut. A compact
kernel can weigh pairs by $W$ (Eq.~8 of the article) or by its gradient (Eq.~1), which the names below mark. The number in a Gaussian's name is the radius at which it is cut, in bandwidths. We take the number of
neighbours as the cost.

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
particle's concentration by the local mean. But a smaller share narrows the kernel, so that
each mean is over fewer particles, and the peak variance rises to several times that of a large share (@sparse). All of it falls as $N$ grows, so none is physical. With few
particles the variance is largest without any walk, because the gaps between the particles then never close.

With a fixed bandwidth, a step removes only the fraction $beta$ of a
particle's excess. The walk then produces variance from the mean gradient, and transfer destroys it at the rate
$4 D_"MT" \/ h^2$ for small $beta$. It rises, peaks and decays, later and higher for a smaller share. The results follow a closed
form for infinitely many particles, down to the noise. To model incomplete mixing, then, $h$ must be chosen
as a physical length, not as $ell$.

#listing(
  7,
  [The mean plume and the concentration variance. "Plume" is its final spatial variance over the exact one. "Dense limit" is the final concentration variance for infinitely many particles.],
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

A solute A displaces B, and the two react at once where they are on the same particle. The front starts at $x = 0.2$, and the water moves on by
0.4 in a unit of time. The media are a column of length 1, and 2D aquifers of that length and a quarter of the width. Their $ln K$ has a Gaussian correlation of length 0.04, drawn with GSTools. Dispersion is isotropic, with $D = 10^(-3)$, and $Delta t = #displacement.dt$.
As above, a share of it is mass transfer, with $beta = 1$ or with $h = #displacement.bandwidth$. A well-mixed column yields $2 sqrt(D t \/ pi)$ of product per unit of pore area.
There are #displacement.realizations.first() realizations of the column, and #displacement.realizations.last() of each aquifer. All settings share the same aquifers, so their ratios are more precise than their errors suggest.

#small-plot("displacement", [The product per unit of pore area, and its rate, against the number of particles.]) <displacement>

#listing(
  8,
  [With #displacement.n.first() particles in the column, and #displacement.n.last() in the aquifers. "Crowding" is the expected weight of a particle's neighbours in its kernel, over its own weight. "Full mixing" is the row with $beta = 1$ and no walk. "Change" compares the product with that of a quarter as many particles.],
  ([Medium], [Held], [$D_"MT" \/ D$], [Crowding], [Product / column's], [Product / full mixing], [Rate / full mixing], [Change]),
  displacement.rows,
  placement: auto,
) <products>

Heterogeneity stretches the front, and so multiplies the product (@displacement, @products). *At $beta = 1$, a smaller share lowers the product only if the particles are too
few.* The deficit shrinks as $N$ grows. It is about 1% or less at a crowding of 4 or more, that is, once the neighbours make up four fifths of a particle's density. This deficit is numerical, although at any one $N$ it looks like
incomplete mixing.

*With a fixed $h$, most of the deficit stays as $N$ grows.* A particle then relaxes to the local mean in the time $h^2 \/ (2 D_"MT")$, which is a parameter of the model. The product falls
once that time is no longer short beside the time of travel. In the column the product has converged. In the aquifers it has not: at the smallest share, it rises by #displacement.rises.join(" and then by ") with each fourfold $N$.
Those rises are shrinking, and they are small beside the deficit, but the values in @products are still too low by a few percent.
So a model of incomplete mixing needs an $h$ that is fixed as a length of the medium, and a check that the result no longer changes with $N$.

= Higher dimensions

We repeated the three experiments in a square and a cube. The spacing is $s = L \/ N^(1\/d)$. The fill distance is
the radius of the largest empty ball, with opposite walls joined. For random particles it is a mean: exact in 1D, and otherwise over #dimensions.layouts layouts. Both regimes carry over: $h_* = ell$ for dense
particles, and a wider kernel for sparse ones (@dimensions). For sparse even grids, $h_* \/ s$ is
#dimensions.even.pairs().map(((d, range)) => [#range in #(d)D]).join(", ").

To compare the two lengths, we predicted $h_*$ in each of #dimensions.cases cases in 2D and 3D from the 1D result with
the same $Delta t$ and the same length. For even grids, the spacing gives a good prediction and the fill distance does not. For random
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
#mathy(anisotropy.plume) for the smooth plume. Schmidt et al. [2] scale the weights by the Sinkhorn-Knopp method, so that they sum to 1 for every particle. We ran such weights at $N = #anisotropy.sinkhorn.n$ only. There they raise the pulse's lowest value from
#mathy(anisotropy.sinkhorn.symmetric) to #mathy(anisotropy.sinkhorn.lowest), which is zero to round-off, and their error is #anisotropy.sinkhorn.ratio times that of the symmetric weights.

#small-plot("anisotropy", [(a) Error and (b) mean lowest concentration against the ratio of longitudinal to transverse dispersion.]) <anisotropy>

= A particle's own weight

#let (even, fixed, walking) = ("equally-spaced", "random-spaced", "random-walking")
#let (least, widening, penalty) = own_weight
The article ascribes its error among sparse particles to the gaps between them, and widens the kernel. There is a second cause. The density $rho_i$ of its Eq.~5 is a sum over all particles, which includes particle $i$ with the weight $W(0)$.
On an even grid, that term completes the sum. Among $n$ random particles per unit volume, the others already add up to $n$ on average, so the density is too high and the exchange too slow.

We derive the loss to first order in $w = W(0) \/ n$, for a Gaussian kernel in $d$ dimensions. For a pair at the distance $r$, the mean of the two densities is $hat(rho) = n + W(0) + W(r) + epsilon$. The other particles give $epsilon$ a mean of zero and the variance
$n [(W * W)(0) + (W * W)(r)] \/ 2$, where $*$ is a convolution. The expected value of $n \/ hat(rho)$ is then $1 - [W(0) + W(r)] \/ n + "Var"(epsilon) \/ n^2$. A pair adds to the dispersion in proportion to $W(r) r^2$.
With that weight, $W(r)$ averages to $2^(-1 - d\/2) W(0)$, which cancels the term in $(W * W)(0)$, and $(W * W)(r)$ averages to $2 dot 3^(-1 - d\/2) W(0)$. So one step loses the share
$ (1 - 3^(-1 - d\/2)) w $
of $D_"MT"$. Nothing in it is fitted. If the own weight is left out, the term $w$ goes, and a smaller gain of $3^(-1 - d\/2) w$ remains. @losses confirms both in 1D while $w$ is small.

We also tried a third density, which the library calls `"moment"`. It is $sum_j W(r_(i j)) r_(i j)^2 \/ (d h^2)$, in which a particle has no weight of its own, and which gives the right variance on an even grid. Weights are scaled down where a particle would give away more than it has.

#listing(
  6,
  [The loss of $D_"MT"$ in percent, in one step at $beta = 1\/2$ among a million random particles in 1D. It is measured by how fast the step lowers $sum C^2$ for a linear profile. A negative loss is a gain.],
  ([$w$], [Article, derived], [Measured], [Without, derived], [Measured], [Moment, measured]),
  own_weight.losses,
) <losses>

We then ran the article's three experiments with each density, on the same #own_weight.realizations realizations (@own-weight, @gains). *The least RMSE falls only modestly. Among fixed random particles $h = ell$ remains a poor choice, and among walkers it comes closer to the best.*
Without the own weight, the least RMSE is #least.at(fixed).without times the article's among fixed particles, and #least.at(walking).without times among walkers. With `"moment"` it is #least.at(fixed).moment times and #least.at(walking).moment times, so fixed particles can even fare worse.
For them $h_*$ hardly moves. In 1D, all solute that passes a wide gap must cross it, and no density makes a narrow kernel reach across.
Walkers close such gaps. Without the own weight, $h = ell$ costs them #penalty.at(walking).without times their least RMSE, against #penalty.at(walking).article times with it.

On the even grid, leaving out the own weight is wrong, and raises the least RMSE at least #(own_weight.even_without)-fold. There `"moment"` does make $h = ell$ the best choice: $h_* \/ ell$ is #widening.at(even).moment, where the article's density gives #widening.at(even).article.
It is the only one of the three that loses little on both kinds of layout. Its gain is in the mean rate of dispersion, which totals such as a reaction's product depend on. The RMSE of a pulse among few random particles is mostly the scatter between layouts, which remains.

#listing(
  11,
  [The three densities: the article's (A), without the own weight (W), and `"moment"` (M). Each RMSE is over the least that the article's density reaches. The bandwidths tried are a factor of 1.33 apart, which limits the precision of all but the last three columns.],
  ([Particles], [$N$], [$Delta t$], [$h_* \/ ell$, A], [W], [M], [Least RMSE, W], [M], [At $h = ell$, A], [W], [M]),
  own_weight.rows,
  placement: auto,
) <gains>

#small-plot("own_weight", [The RMSE against the bandwidth for each density. On the even grid, the curve of `"moment"` covers most of the article's.]) <own-weight>

= A rule for the bandwidth

#let walk = advice.fits.at("random-walking")
The function `mtpt.suggest_bandwidth` estimates $h_*$ for the 1D pulse, by minimising the formulas of our replication paper. Those for fixed particles are derived, and have no free constants. For fixed random particles the formula misplaces $h_*$, but the minimum is so flat that this costs little.
The walkers' formula is empirical. We fit its constants here on a wider grid than the replication paper does, and get $a = #walk.at(4)$ and $b = #walk.at(5)$. That paper's $b$ is larger, which shows that the formula only interpolates.

We compare the function with a rival rule. For even spacing, the rival is the closed form of the replication paper. For random and walking particles it is a power law in $s$ and $T \/ Delta t$, where $T$ is the duration, with a cap that lets the source particle give up its pulse. Each power law has four fitted constants.

We then simulated at both bandwidths in cases whose $N$, $D$ and $T$ the fits had not seen (@advice). In some of them $h_*$ is within 1% of $ell$. Any rule that respects $h >= ell$ does well there, and ours is within #advice.trivial of the best, so @rules leaves them out.
Our rule has the lower mean error for #advice.ours.join(" and ") particles.
#if advice.rivals.len() > 0 [*For #advice.rivals.join(" and ") particles the rival is the better.* We keep the formula because it has two constants instead of four, and because either rule is within a few percent of the least error.]
The function warns outside the range of these cases.

#listing(
  7,
  [How far our rule and the rival are from the best. For even spacing this is the relative difference from $h_*$, and otherwise the excess over the least RMSE.],
  ([Arrangement], [Cases], [With $h_* > ell$], [Ours, mean], [Ours, worst], [Rival, mean], [Rival, worst]),
  advice.rows,
) <rules>

#small-plot("advice", [The suggested bandwidth (left), or its RMSE, over that at $h_*$, in cases not used for the fit. Both use the same realizations, so the bars overstate the ratio's error.]) <advice>

#place.flush()
= Conclusion

Among random particles, each kernel that we tried serves equally well, provided that it keeps the right variance. A random walk with a small share of mass transfer models incomplete mixing only if the bandwidth is fixed. At $beta = 1$, what looks like incomplete mixing
is a lack of particles. The advice of the article, $h = ell$ for dense particles and a wider kernel for sparse ones, holds on even grids in 2D and 3D. Our random cases there agree with it, but are few in 3D, and the 1D values of $h_*$ are only a rough guide for them.
A particle's own weight explains the loss of dispersion among random particles, but only a minor part of the pulse's RMSE.

#references(article, sinkhorn)
