#import "template.typ": *

#let (kernels, mixing, dimensions, anisotropy, advice) = (n.kernels, n.mixing, n.dimensions, n.anisotropy, n.advice)
#let small-plot = plot.with(width: 88%)
#let cut = kernels.variants.at("gaussian-3")

#show: paper.with(
  kind: "Follow-up / Computational hydrology",
  title: "Four open questions on mass-transfer particle tracking, and a rule for the bandwidth",
  abstract: [
    We take up the questions with which Sole-Mari et al. [1] close. Among random particles the choice of kernel
    hardly matters, but an uncorrected cut at three bandwidths does. At $beta = 1$ the share of mixing has almost
    no effect on concentration variance; a fixed bandwidth gives it one. The regimes of the best bandwidth carry
    over to 2D and 3D: by spacing on even grids, and only roughly by either spacing or fill distance for random particles. For anisotropy, a multi-Gaussian kernel is at least
    as accurate as a random walk. Notation and problem are those of our replication paper. Errors after ± are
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

The mean plume does not notice the share: at every time, its spatial variance is within #mixing.width_gap% of exact. The
concentration variance depends on what is held (@mixing). *At $beta = 1$, hardly any is produced, however small the
share.* Each step replaces a particle's concentration by the local mean, so a smaller share only narrows the
kernel, and what remains is sampling noise. With a fixed bandwidth, a step removes only the fraction $beta$ of a
particle's excess. The walk then produces variance from the mean gradient, and transfer destroys it at the rate
$4 D_"MT" \/ h^2$ for small $beta$. It rises, peaks and decays, later and higher for a smaller share. The results follow a closed
form for infinitely many particles, down to the noise. To model incomplete mixing, then, $h$ must be chosen
as a physical length, not as $ell$.

#listing(
  7,
  [The plume's final spatial variance over the exact one, and the concentration variance.],
  ([Held], [$D_"MT" \/ D$], [Plume], [Peak variance], [at time], [Final variance], [Dense limit]),
  mixing.rows.map(r => (r.view, r.share, r.width, r.peak, r.time, r.end, r.dense)),
)

#small-plot("mixing", [(a) The mean plume's final spatial variance. (b, c) Concentration variance over time; lines are the dense limit.]) <mixing>

= Higher dimensions

We repeated the three experiments in a square and a cube. The spacing is $s = L \/ N^(1\/d)$. The fill distance is
the radius of the largest empty ball, with opposite walls joined. Both regimes carry over: $h_* = ell$ for dense
particles, and a wider kernel for sparse ones (@dimensions). For sparse even grids, $h_* \/ s$ is
#dimensions.even.pairs().map(((d, range)) => [#range in #(d)D]).join(", ").

To compare the two lengths, we predicted $h_*$ in each of #dimensions.cases cases in 2D and 3D from the 1D result with
the same $Delta t$ and the same length. Even grids collapse on spacing, and not on fill distance. For random
particles, fill distance is slightly the better, but neither predicts closely. Nor does either give one curve for all
$Delta t$, which is already so in 1D. The 3D grids are coarse, so this holds for
spacings not far below the plume's width.

#listing(3, [The RMS difference of $ln h_*$ from its 1D prediction, in percent.], ([Experiment], [By spacing], [By fill distance]), dimensions.mismatch)

#small-plot("dimensions", [The best bandwidth against spacing (top) and fill distance (bottom). Lines join the 1D cases of one $Delta t$. Bars are 95% intervals.]) <dimensions>

= Anisotropy

A narrow 2D plume disperses among random particles, with principal axes oblique to the box and
$Delta t = #anisotropy.dt$. One route transfers with the whole tensor, by a multi-Gaussian kernel. The other transfers with
the transverse coefficient $D_T$, and walks with the rest. A second species starts on a single particle, as a hard
test for negative values. Both routes use $beta = 1$.

#listing(
  5,
  [Relative error of the plume, and lowest value of the pulse over its peak, for $N = #anisotropy.n$ and #anisotropy.realizations realizations.],
  ([$D_L \/ D_T$], [Error, kernel], [Error, walk], [Lowest, kernel], [Lowest, walk]),
  anisotropy.rows,
)

The routes are alike at mild anisotropy. At strong anisotropy both degrade, because the plume is thinner than the
spacing, but the kernel does better (@anisotropy): it still reaches neighbours along the flow. Anisotropy itself causes
no negative concentrations. They come from the symmetric normalisation, in occasional realizations and where a kernel
covers many particles, so they are worst in the isotropic case. The smooth plume reaches only
#anisotropy.plume of its peak. With Sinkhorn-Knopp weights, the lowest value of the pulse is #anisotropy.sinkhorn, and the error is the same.

#small-plot("anisotropy", [(a) Error and (b) lowest concentration against the ratio of longitudinal to transverse dispersion.]) <anisotropy>

= A rule for the bandwidth

`mtpt.suggest_bandwidth` estimates $h_*$ for the 1D pulse. For even spacing it needs no fit: a step acts on each
Fourier mode alone, so the error has a closed form, which it minimises. For random particles, with
$sigma = sqrt(2 D T)$ and $n = T \/ Delta t$, it uses
$ h = max(ell, min(a thin sigma (s / sigma)^p n^q, ell / sqrt(1 - (b s \/ sigma)^(1\/n)))). $
The power law balances noise against smoothing. The cap keeps the source from holding on to its pulse.

#listing(5, [The constants, fitted to one study by least squares of the excess in $ln "RMSE"$.], ([Arrangement], [$a$], [$p$], [$q$], [$b$]), advice.fits)

We then simulated at the suggested bandwidth in #advice.cases cases per arrangement, whose $N$, $D$ and $T$ the fit
had not seen (@advice). For even spacing it is within #advice.worst.at("equally-spaced")% of $h_*$. Its RMSE is within
#advice.worst.at("random-spaced")% of that at $h_*$ for fixed random particles, and within
#advice.worst.at("random-walking")% for walkers. The function warns outside the range of these cases.

#small-plot("advice", [The suggested bandwidth (left), or its RMSE, over that at $h_*$, in cases not used for the fit. Both use the same realizations, so the bars overstate the ratio's error.]) <advice>

#heading(numbering: none)[Reference]

[1] #article
