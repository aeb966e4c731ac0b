#import "template.typ": *

#let (kernels, ranking, volume, mixing, dimensions, anisotropy, own_weight, advice, displacement, loss, widening, predictions) = n
#let small-plot = plot.with(width: 88%)
#let cut = kernels.variants.at("gaussian-3")

#show: paper.with(
  kind: "Follow-up / Computational hydrology",
  title: "Open questions on mass-transfer particle tracking, and a rule for the bandwidth",
  abstract: [
    Mass-transfer particle tracking models dispersion as an exchange of solute between particles. We take up the questions with which Sole-Mari et al. [1] close their study of it.
    Among random particles, the choice of kernel hardly changes the least error, if each kernel has its own best bandwidth and keeps its variance. The same authors propose a random walk with a small share of mass transfer as a model of
    incomplete mixing. It is one only if the bandwidth is fixed. If the kernel is as wide as one step's dispersion, the incomplete mixing vanishes as particles are added.
    The two regimes of the best bandwidth carry over to even grids in 2D and 3D, and roughly to random particles. At strong
    anisotropy, a multi-Gaussian kernel is more accurate than a random walk. Random particles lose dispersion for two reasons, and we derive and measure that loss in one to three dimensions.
    Kernels that widen where particles are sparse restore most of it. Weighing each particle by the volume around it lowers the least error among random particles by up to #volume.fixed.largest_gain at short steps, but raises it at long ones. We end by testing our formulas for the best bandwidth on new cases.
  ],
)

= Introduction and notation

Each of $N$ particles carries the same amount of water. In a time step $Delta t$, neighbours exchange solute with weights from a kernel $W$ of standard deviation $h$, the bandwidth (Eq.~8 of [1], "the article").
A share $D_"MT" \/ D$ of the dispersion coefficient $D$ is modelled by this mass transfer, and the rest by a random walk. One step disperses solute by the length $ell = sqrt(2 D_"MT" Delta t)$, and the exchange is scaled by $beta = ell^2 \/ h^2$.
So a model can hold either $beta = 1$, which means $h = ell$, or a fixed $h$.

The article studies a pulse that disperses in 1D among evenly spaced, randomly spaced or walking particles of mean spacing $s$. It measures the root mean square error (RMSE) against the exact answer, and calls the bandwidth of least error $h_*$.
Our replication paper repeats that study. Here we ask what changes with other kernels, other shares of mixing, reactions, more dimensions and anisotropy. Errors after ± are
standard errors, and bars in figures are twice that unless stated. The file `config/follow_up.yaml` has all settings.
The scheme is the article's unless we say otherwise. Our library, `mtpt`, has a scheme of its own as its default, which this paper does not test.

= Kernels and cutoffs

We ran the 1D pulse at $h = ell$ with $Delta t = #kernels.dt$. All kernels have the same variance before any cut. A compact
kernel can weigh pairs by $W$ (Eq.~8 of the article) or by its gradient (Eq.~1), which the names below mark. The number in a Gaussian's name is the radius at which it is cut, in bandwidths. We take the number of
neighbours as the cost.

#listing(
  7,
  [Error and cost at $h = ell$ and $N = #kernels.n$, except in the last column, which has $N = #kernels.few$. The last two columns give the RMSE among random particles as its excess over the first row's, in percent. That row's RMSE is #kernels.reference.first() at $N = #kernels.n$ and #kernels.reference.last() at $N = #kernels.few$. All kernels have the same #kernels.realizations layouts, and the errors are those of the paired differences.],
  ([Kernel], [Radius / $h$], [Neighbours], [Variance cut, %], [RMSE, even], [Random, dense], [Random, sparse]),
  kernels.variants.pairs().map(((name, v)) => (name, v.radius, v.neighbours, v.lost, v.even, v.random, v.random_few)),
) <kernel-errors>

A cut at $3 h$ loses #cut.lost% of the variance, and so of the dispersion. Among dense random particles, that cut raises the error more than any other choice in @kernel-errors. Widening the kernel to restore the variance repairs that, and on
the even grid it lowers the error #(kernels.gain)-fold. The repair is not complete there, since the kernel's shape is still wrong.
Compact kernels have about as few neighbours as that cut, and need no correction. On the even grid their gradient
form is far more accurate than their kernel form (@kernels).

#small-plot("kernels", [RMSE of each kernel at $h = ell$, with its number of neighbours in brackets.]) <kernels>

== Each kernel at its own best bandwidth

#let (sparse, dense) = (ranking.sparse, ranking.dense)
#let excess(name, at) = [#sparse.kernels.at(name).at(at)%]
Among sparse random particles, the compact kernels do worse than the Gaussian in their kernel form (@kernel-errors). But $h = ell$ is a poor bandwidth there: at $N = #sparse.n$, the kernels have $h_* \/ ell$ from #sparse.widening.
We therefore found each kernel's own $h_*$, and ran the same #ranking.realizations layouts at that bandwidth (@ranked, @ranking).

*At its own $h_*$, the ranking of a compact kernel can reverse.* At $N = #sparse.n$, the excess of Wendland's kernel over the Gaussian goes from #excess("wendland", "at_length") to #excess("wendland", "at_best"), and the cubic spline's turns negative too.
The parabolic kernel's falls from #excess("parabolic", "at_length") to #excess("parabolic", "at_best"). The gradient forms are the best at either bandwidth, but by only a few percent, and the uncorrected cut at $3 h$ is now the worst.
So a kernel that keeps its variance can be chosen by its cost. The parabolic kernel, which is Epanechnikov's, has the fewest neighbours and needs no exponential. @parabolic returns to it.

#listing(
  7,
  [The RMSE among fixed random particles at $Delta t = #ranking.dt$, as its excess over that of gaussian-6 in percent. The kernels are ranked by the excess at $h_*$ for $N = #sparse.n$. At its $h_*$, gaussian-6 has an RMSE of #sparse.reference for $N = #sparse.n$, and #dense.reference for $N = #dense.n$.],
  ([Kernel], ..(sparse, dense).map(size => ([$N = #size.n$: $h_* \/ ell$], [Excess at $ell$], [Excess at $h_*$])).flatten()),
  sparse.kernels.keys().map(name => (name, ..(sparse, dense).map(size => size.kernels.at(name).values()))),
) <ranked>

#small-plot("ranking", [Each kernel's RMSE over the Gaussian's, with all kernels at $h = ell$ and with each at its own $h_*$.]) <ranking>

= Spreading against mixing

The article proposes to model incomplete mixing by a random walk with a much smaller share of mass transfer, an idea that it credits to earlier work. It leaves open what the share does, and whether the variance of concentration comes out right (its Section 4).
To find out, we let a smooth Gaussian plume spread among #mixing.n walking particles, with $Delta t = #mixing.dt$, in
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
  mixing.rows,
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

= The dispersion that random particles lose <lost>

The article ascribes its error among sparse particles to the gaps between them. Our replication paper finds that random particles also lose a share $epsilon$ of $D_"MT"$ without any wide gap, for two reasons.
A particle's own weight makes its density too high, so that solute jumps too rarely. And solute that has jumped tends to drift back, until its neighbours have moved on. Among $n$ particles per unit volume in $d$ dimensions, the same derivation gives
$ epsilon = (1 - 3^(-1 - d\/2)) W(0) / n + (2 ell^2) / n integral q^2 / d hat(W)^2 (1 - hat(M) \/ 2)^2 E / (1 - g E) (dif^d q) / (2 pi)^d. $
A hat marks a Fourier transform, and $M$ is the function that the density sums, which for the article is $W$. One step multiplies the mode $q$ by $g = 1 - beta + beta hat(W)$, and $E = exp(-2 D_"RW" q^2 Delta t)$ is 1 for fixed particles.
*The second term builds up over many steps, so a single step understates the loss.* Among three fixed particles per $ell$ in 1D, the formula's loss in the first step is #loss.example.first, and the lasting loss that we measure is #loss.example.lasting.

The library has a second density, which it calls `"moment"`. It sums $M = W r^2 \/ (d h^2)$, in which a particle has no weight of its own, and it gives the right variance on an even grid. The first term of $epsilon$ then becomes the much smaller
$integral hat(M)^2 (1 - hat(M)) dif^d q \/ (2 n (2 pi)^d)$, but the second term grows. This scheme also scales the weights down where a particle would give away more than it has. We add that loss as the mean excess over 1 of a particle's summed weights, which we take as normal. It matters only near $beta = 1$.

To measure $epsilon$, we let a long wave decay in a periodic box, for #loss.steps.join(", ", last: " and ") steps in the dimensions shown, and in #loss.realizations realizations. We take the rate at which the variance of the particles' concentrations falls in the second half of the run. Walkers have $D_"RW" = D_"MT"$.

#small-plot("loss", [The lost share of $D_"MT"$, measured (markers) and derived (lines). "Article" is the article's density at $beta = 1$, and "wide" the same at $beta = 1\/4$. "Moment" has $beta = 0.7$ unless stated, and a Gaussian cut at $3.5 h$. "Parabolic" is that scheme with the parabolic kernel, for which we have no formula.]) <loss>

Where the formula gives under #loss.small, it is within #loss.worst_points percentage points of the measured loss in #loss.cases cases (@loss). It is mostly too low, and most of all for fixed particles in 1D. That count leaves out walkers with `"moment"`, whose loss is small. Where the formula gives them over 2%, they lose #loss.walking_moment times as much.
Above #loss.small a first-order formula is only a guide. The measured loss is then #loss.large_line times the formula's in 1D, where wide gaps block the line, and #loss.large_space times in 2D and 3D.
For fixed particles in 1D, `"moment"` gains little. It gains more in 3D and among walkers, where the own weight is most of the loss.

== The parabolic kernel <parabolic>

#listing(
  7,
  [The Gaussian, cut at $3.5 h$, and the parabolic kernel, among fixed random particles with `"moment"` and $beta = 0.7$. The scatter is the RMS distance of the concentrations from the smooth wave.],
  ([$d$], [Particles per $ell^d$], [Neighbours, Gaussian], [Loss in %, Gaussian], [Neighbours, parabolic], [Loss in %, parabolic], [Scatter, parabolic / Gaussian]),
  loss.parabolic,
) <cheaper>

The article asks whether a kernel of compact support would serve as well as the Gaussian. In 2D and 3D the parabolic kernel has about half as many neighbours (@cheaper). Once it holds some tens of particles, it loses little more dispersion than the Gaussian, and its scatter is about the same.
With fewer than ten neighbours it is clearly worse. For a pulse it is the least accurate compact kernel, though only slightly so at its own $h_*$ (@ranked).

== Kernels that widen where particles are sparse

The article's remedy for sparse particles is a wider kernel, and it leaves open what to do where $D$ varies in space. In an aquifer, $ell$ can be long in one layer and far below the spacing in the next.
We therefore gave each particle its own kernel. It has $beta = #widening.beta$, unless it would then hold fewer than #widening.neighbours particles. In that case it widens until it holds that many, and its $beta$ falls to match.
These kernels divide by the known mean density of the particles, and not by a sum over the neighbours.

To test this, we divided a unit square into a fast half and a slow half, whose $D$ is #widening.contrast times lower. A Gaussian plume spreads in each half, among #widening.n fixed random particles, in #widening.realizations realizations.
We compare the widened kernels with one fixed $beta = #widening.beta$, and with a $beta$ that is lowered everywhere until the kernels of the slow half hold #widening.neighbours particles. Those two schemes use `"moment"`, and all three have the parabolic kernel.

#listing(
  6,
  [The growth of each plume's variance over the exact growth, and its RMSE over the RMS of the exact answer, all in percent.],
  ([$Delta t$], [Scheme], [Growth, fast], [Growth, slow], [Error, fast], [Error, slow]),
  widening.rows,
) <halves>

With one fixed $beta$, the slow plume stops spreading as the step is shortened (@halves). Lowering $beta$ everywhere restores its dispersion, but the kernels of the fast half are then too wide for their plume, whose error is then the highest of the three (@widening).
*Widening only the sparse kernels keeps most of the dispersion in both halves, at every step.* It has a price: in the fast half, the fixed scheme with `"moment"` is more accurate.

#small-plot("widening", [The error of each plume against the time step.], placement: none) <widening>

== The pulse with other densities

#let (even, fixed, walking) = ("equally-spaced", "random-spaced", "random-walking")
#let (least, penalty) = own_weight
Does the pulse gain from a density without the own weight? We tried the article's density with that term left out, and `"moment"`. In a single step, the former turns the loss into a small gain of $3^(-1 - d\/2) w$, where $w = W(0) \/ n$. @losses confirms this in 1D while $w$ is small.

#listing(
  6,
  [The loss of $D_"MT"$ in percent, in the first step only, at $beta = 1\/2$ among a million random particles in 1D. It is measured by how fast the step lowers $sum C^2$ for a linear profile. A negative loss is a gain.],
  ([$w$], [Article, derived], [Measured], [Without, derived], [Measured], [Moment, measured]),
  own_weight.losses,
) <losses>

We then ran the article's three experiments with each density, on the same #own_weight.realizations realizations (@own-weight, @gains). *The least RMSE falls only modestly. Among fixed random particles $h = ell$ remains a poor choice, and among walkers it comes closer to the best.*
Without the own weight, the least RMSE is #least.at(fixed).without times the article's among fixed particles, and #least.at(walking).without times among walkers. With `"moment"` it is #least.at(fixed).moment times and #least.at(walking).moment times, so fixed particles can even fare worse.
For them $h_*$ hardly moves. In 1D, all solute that passes a wide gap must cross it, and no density makes a narrow kernel reach across.
Walkers close such gaps. Without the own weight, $h = ell$ costs them #penalty.at(walking).without times their least RMSE, against #penalty.at(walking).article times with it.

On the even grid, leaving out the own weight is wrong, and raises the least RMSE at least #(own_weight.even_without)-fold. There `"moment"` does make $h = ell$ the best choice: $h_* \/ ell$ is #own_weight.widening.at(even).moment, where the article's density gives #own_weight.widening.at(even).article.
Among fixed random particles, none of these three densities removes the drift back or the scatter between layouts, and these make up most of the error.

#listing(
  11,
  [The three densities: the article's (A), without the own weight (W), and `"moment"` (M). Each RMSE is over the least that the article's density reaches. The bandwidths tried are a factor of 1.33 apart, which limits the precision of all but the last three columns.],
  ([Particles], [$N$], [$Delta t$], [$h_* \/ ell$, A], [W], [M], [Least RMSE, W], [M], [At $h = ell$, A], [W], [M]),
  own_weight.rows,
) <gains>

#small-plot("own_weight", [The RMSE against the bandwidth for each density. On the even grid, the curve of `"moment"` covers most of the article's.]) <own-weight>

== The pulse with weights by volume <by-volume>

The water is uniform, so a chance cluster of particles should conduct no better than a gap. SPH gives each particle the volume $v_i = 1 \/ sum_j W_(i j)$, and weighs its sums by these volumes [3].
The library's `normalization="volume"` takes up that idea. It repeats $v_i <- v_i \/ sum_j v_j W_(i j)$ for #volume.rounds rounds from $v_i = 1$, and scales the volumes to a mean of 1.
A pair's weight is $beta v_i v_j W_(i j) (1 \/ m_i + 1 \/ m_j) \/ 2$, with the second moment $m_i = sum_j v_j W_(i j) r_(i j)^2 \/ (d h^2)$ and the same cap as in `"moment"`. The weights are symmetric, so mass is conserved.
We ran the article's three experiments with this scheme and with the article's, on the same realizations and each at its own $h_*$ (@volume-gains, @volume).

*At short steps, volumes lower the least RMSE among random particles by up to #volume.fixed.largest_gain.* For $Delta t < #volume.longest_step$, it is #volume.fixed.ratio times the article's among fixed particles, where only $N = #volume.fewest$ gains nothing. Among walkers it is #volume.walking.ratio times the article's. On sparse even grids it is #volume.even_sparse times.

*At long steps and on dense even grids, volumes do harm.* At $Delta t = #volume.longest_step$, the least RMSE among random particles is #volume.at_longest_step times the article's. On a dense even grid, it rises from #mathy(volume.even_dense.article) to as much as #volume.even_dense.volume.
On the even grid the cause is the ends of the line. Particles there have neighbours on one side only, and get large volumes. The scaling to a mean of 1 then shrinks all other volumes, and the plume loses up to #volume.even_dense.lost of $D$. With mirror images at the ends, which the article does not use, that error is #mathy(volume.even_dense.mirrored).
Random particles have the same ends. At long steps their $beta$ is also near 1, where the cap takes further dispersion (@lost).
The article's scheme is at its best at long steps. So if each scheme may also choose its $Delta t$, the least RMSE with volumes is #volume.at_best_step times the article's. Volumes pay where flow or reactions demand a short step.

*The cost is more sums over the pairs.* A step among walkers needs #volume.sums.volume sums, where the article's needs #volume.sums.article. At each scheme's $h_*$ and short steps, that is #volume.walking.work times as many terms.
Fixed particles need the weights only once, and their narrower kernels have #volume.fixed.pairs times as many pairs as the article's. The library's fastest algorithms, whose cost does not grow with the number of neighbours, cover only the article's weights, so the time grows by more than these counts say.

#listing(
  8,
  [The least RMSE with weights by volume, and its ratio to that of the article's scheme.],
  ([Particles], [$N$], [$Delta t$], [Realizations], [$h_* \/ ell$, article], [$h_* \/ ell$, volumes], [RMSE, volumes], [Ratio]),
  volume.rows,
) <volume-gains>

#small-plot("volume", [The least RMSE with weights by volume, over that of the article's scheme. Volumes gain below the horizontal line.], placement: none) <volume>

= Predictions of the best bandwidth

Our replication paper derives the error of the pulse without fitted constants, but we knew the article's results when we derived those formulas. To try to refute them, we chose new cases after they were final, and ran them once.
They have another $D$ and $T$, other $N$ and $Delta t$, and shares $f = D_"MT" \/ D$ from 0.05 to 0.95. Some lie on purpose where the derivation should fail: a plume of width $sigma = sqrt(2 D T)$ that spans only a few particles, very unequal shares, and only five steps.

#listing(
  8,
  [Predictions beside the simulations. The simulated $h_*$ is given as its 95% interval, and the RMSE is that at the simulated $h_*$.],
  ([$f$], [$N$], [$s \/ sigma$], [Steps], [$h_* \/ ell$, predicted], [Simulated], [RMSE, predicted], [Simulated]),
  predictions.rows,
) <predicted>

#let missed(kind) = [#kind.bandwidth in $h_*$ and #kind.rmse in the RMSE]
@predicted and @predictions give every case. We call particles dense if $s \/ sigma <= #predictions.dense$, as with the article's $N = 255$. In the #predictions.usual.cases cases of dense walkers with $f$ of 0.3 or 0.7, the largest miss is #missed(predictions.usual).
For dense fixed particles it is #missed(predictions.fixed). In the #predictions.extreme.cases cases with very unequal shares or five steps, it is #missed(predictions.extreme). Among sparse walkers it is #missed(predictions.sparse).
*So the formulas hold for dense particles and moderate shares.* In the extreme cases they still place $h_*$ roughly, but they overstate the error of sparse particles and of long steps.

#small-plot("predictions", [The predictions over the simulated values. Bars are 95% intervals of the simulations.], placement: none) <predictions>

== A rule for the bandwidth

The function `mtpt.suggest_bandwidth` estimates $h_*$ for the 1D pulse, by minimising these formulas. We simulated at its bandwidth in cases whose $N$, $D$ and $T$ are not the article's (@advice). In some of them $h_*$ is within 1% of $ell$. Any rule that respects $h >= ell$ does well there, and ours is within #advice.trivial of the best, so @rules leaves them out.
The minimum of the error is flat among random particles, so a miss in $h_*$ costs little. The function warns outside the range of these cases.

#listing(
  4,
  [How far the rule is from the best. For even spacing this is the relative difference from $h_*$, and otherwise that from the least RMSE.],
  ([Arrangement], [Cases with $h_* > ell$], [Mean], [Worst]),
  advice.rows,
) <rules>

#small-plot("advice", [The suggested bandwidth (left), or its RMSE, over that at $h_*$. Both use the same realizations, so the bars overstate the ratio's error.], placement: none) <advice>

= Conclusion

Among random particles, each kernel that we tried serves about equally well at its own best bandwidth, provided that it keeps the right variance. The gradient forms are the best by a few percent. A random walk with a small share of mass transfer models incomplete mixing only if the bandwidth is fixed. At $beta = 1$, what looks like incomplete mixing
is a lack of particles. The advice of the article, $h = ell$ for dense particles and a wider kernel for sparse ones, holds on even grids in 2D and 3D. Our random cases there agree with it, but are few in 3D, and the 1D values of $h_*$ are only a rough guide for them.

Random particles lose dispersion through a particle's own weight, and because solute that has jumped tends to drift back. Among fixed particles in 1D, the drift is the larger part, and leaving out the own weight does not remove it.
Weights by volume lower the least error of the pulse at short steps, for more work, but they raise it at long steps and on dense even grids.
Where $D$ varies widely, kernels that widen only where the particles are sparse keep most of the dispersion.

#references(
  article,
  sinkhorn,
  [PySPH, a framework for smoothed particle hydrodynamics. We consulted its file `pysph/sph/wc/transport_velocity.py` at #link("https://github.com/pypr/pysph")[github.com/pypr/pysph], which implements Adami et al. (2013), A transport-velocity formulation for smoothed particle hydrodynamics, _Journal of Computational Physics_.],
)
