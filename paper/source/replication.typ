#import "template.typ": *

#let s = n.settings
#let ids(test) = n.claims.filter(test).map(c => c.id)
#let claim(id) = n.claims.find(c => c.id == id)
#let found(variant, quantity) = mathy(n.sensitivity.find(r => r.variant == variant and r.quantity.starts-with(quantity)).value)
// These claims are reproduced by our conventions, and only partly by one of the others.
#let fragile = ids(c => c.verdict == "reproduced" and n.conventions.any(r => r.id == c.id and r.verdict == "partly"))
#let and-list(items) = if items.len() == 0 { "none" } else { items.join(", ", last: " and ") }
#let measured(id) = mathy(claim(id).headline.split(": ").last())

#show: paper.with(
  kind: "Replication / Computational hydrology",
  title: "[Re] Numerical equivalence between SPH and probabilistic mass transfer methods for Lagrangian simulation of dispersion",
  abstract: [
    Sole-Mari, Schmidt, Pankavich and Benson [1] show that mass-transfer particle tracking is smoothed
    particle hydrodynamics with a Gaussian kernel, and ask how wide that kernel should be. We wrote the
    schemes anew from their equations, and repeated the three experiments at the published ensemble sizes.
    The equivalence holds to round-off. We also confirm that, among dense particles, the best kernel is as wide as the
    dispersion of one time step. We tested #n.claims.len() claims: #n.tally
    We derive why the best bandwidth on a sparse grid is no fixed multiple of the spacing. For walking particles we derive
    the best bandwidth without fitted constants. It follows the article's square-root law only while it is much wider than the dispersion of one step, and much narrower than the plume. *The original figures were not available to us.* The grids of particle number,
    time step and bandwidth are therefore ours, and we compare with the article's text, not with its curves.
  ],
)

= Introduction

Grid-based models of solute transport add numerical dispersion, which mixes solutes that should stay apart and so
overstates their reactions. Particle methods avoid it. In one family of them, each particle carries a fixed amount of
water, and dispersion is an exchange of solute between neighbours. Two communities arrived at such an exchange by
different routes. Smoothed particle hydrodynamics (SPH) discretises the dispersion equation with a smoothing kernel.
Mass-transfer particle tracking (MTPT) starts from the probability that two dispersing particles meet, or from the Green's function of the equation [2].

Sole-Mari et al. [1], "the article" from here on, show that the two are one method when the kernel is Gaussian. They differ only in the
kernel's width, its bandwidth. The article then searches for the bandwidth of least error in three numerical experiments, and recommends one.
Every user of the method has to make this choice, and the recommendation rests on these experiments, so they are worth repeating.

We had the text of the article, but neither its code nor its figures, and we did not contact its authors. @method states the method, and @experiments the experiments and the choices
that the text leaves open. @results gives the results, @theory compares them with formulas, and @verdicts gives a verdict on each claim, numbered C1 to C#n.claims.len().
Equation numbers are those of the article, and so are the numbers of Figures 1 to 7.

= Method <method>

Each of $N$ particles carries the same amount of fluid, and has a position $X_i$ and a concentration $C_i$.
SPH models dispersion with the coefficient $D$ by the rate (Eqs.~1 and 2)
$ (dif C_i) / (dif t) = 2 sum_j hat(D)_(i j) / hat(rho)_(i j) (C_i - C_j) F(X_i - X_j), quad r F(r) = nabla W(r). $
Here $W$ is a kernel whose standard deviation $h$ is the bandwidth. The density $rho_i$ is the sum of $W$ over all particles, and a hat marks
an average over a pair. A Gaussian has $F = -W \/ h^2$, so an explicit Euler step of length $Delta t$ becomes Eq.~8:
$ C_i <- C_i + sum_j beta_(i j) W(X_i - X_j) / hat(rho)_(i j) (C_j - C_i), quad
  beta_(i j) = ell_(i j)^2 / h^2, quad ell_(i j) = sqrt(2 hat(D)_(i j) Delta t). $
The length $ell$ is how far solute disperses in one step. Both schemes of MTPT have this form. The co-location scheme (Eq.~11) is the
case $beta = 1\/2$, and the Green's function scheme (Eq.~16) is close to $beta = 1$. So SPH fixes
$h$ and lets $beta$ follow, while MTPT fixes $beta$ and lets $h$ follow.

To test the equivalence, we wrote each scheme separately from its own equation, as a sum over all pairs. The three experiments are
one short file of NumPy and SciPy, `article.py`. That file would take about a thousand processor hours for the full ensembles, so we
compute those with a compiled engine. It evaluates the kernel between a few nodes per bandwidth and interpolates to the particles.
For fixed particles it also replaces the time loop by a Chebyshev series. We compare the two on one realization of each
experiment, $N$ and $Delta t$. Their errors differ by at most #mathy(n.engines), relative.

= Experiments <experiments>

A pulse disperses from the centre of a line of length $L = #s.length$, with $D = #s.dispersion$, until the time
$T = #s.duration$. One particle, the source, starts with the concentration $N \/ L$, and the others with none. The mean spacing is $s = L \/ N$.
In the first experiment the particles are evenly spaced, and in the second they lie at random. In the third they also take a random walk, and we call them walkers. The walk then
carries the share #s.transfer_share of $D$ and mass transfer the rest, $D_"MT"$, so that $ell = sqrt(2 D_"MT" Delta t)$ is shorter.

The error is the root mean square difference (RMSE) between the particles' concentrations and the exact answer, and $h_*$ is the bandwidth at which
its ensemble mean is least. The exact answer is the normal density of variance $sigma^2 = 2 D T$ at the particles. As in the article's Section 3, it is scaled to have the
same sum as the particles' concentrations. Without that scaling, the error of a typical random case would be #found("density", "RMSE") instead of
#found("normalized", "RMSE").

#listing(
  4,
  [The experiments, with the seed #s.seed. The first three rows make Figures 1 to 7. The others, named as in `config/extension.yaml`, add cases with smaller ensembles, for claims that would otherwise rest on few.],
  ([Experiment], [$N$], [$Delta t$], [Realizations]),
  s.experiments,
  placement: auto,
) <grids>

The article leaves the following choices open. @sensitivity shows what the alternatives would change.

+ *Values of $N$, $Delta t$ and $h$.* The article lists them only in the legends of its figures. Ours are in @grids. Bandwidths run from $ell$ to
  #s.max_bandwidth, at #s.bandwidths_per_decade per decade. Like the article, we leave out $h < ell$, where $beta > 1$. In three cases with $h_* = ell$ we checked that the error also rises below $ell$.
+ *Evenly spaced particles sit at the centres of $N$ equal cells.* Including the ends of the line changes almost nothing.
+ *The normalisation is symmetric*, by the arithmetic mean of the two densities, as the article recommends.
+ *Among walkers, the source has a wider kernel.* The article keeps the source in place and lets it transfer with all of $D$, so its pairs have a longer $ell$. We give all pairs the same $beta$,
  which widens the source's kernel. The alternative is the same $h$ for all pairs. At $h = ell$ that puts $beta$ at 1.5 in
  the source's pairs, and one step takes a concentration to #found("same bandwidth", "lowest"). @conventions gives the verdicts for that alternative too. The figures show $h$ and $ell$ of pairs without the source.
+ *Particles walk first, and then transfer.* The other order raises the RMSE from #found("walk first", "RMSE")
  to #found("transfer first", "RMSE") in the case of @sensitivity. @conventions gives the verdicts for that order.
+ *The ends of the line reflect walkers.* Mass transfer uses neither mirror images nor periodic ones.
+ *All bandwidths of a realization share its positions and walks.* This makes the curves smooth in $h$.
  Realizations, experiments and values of $N$ have independent random numbers.
+ *$h_*$ is refined between the bandwidths of the grid.* For even spacing we use a bounded search. For an ensemble we halve the gaps beside
  the lowest point until they are under #s.resolution%, or small beside the sampling error. Only a part of the ensemble runs at
  the new bandwidths. Its mean is multiplied by the ratio of the whole ensemble's mean to its own, interpolated from the grid. The
  95% interval of $h_*$ comes from #s.resamples bootstrap samples, widened by half the last gap.

#listing(
  7,
  [Sensitivity to the choices, at $h = ell$ unless the quantity says otherwise. The errors are standard errors, and $A$ is the matrix of one step (Eq.~15).],
  ([Choice], [Variant], [$N$], [$Delta t$], [Quantity], [Runs], [Value]),
  n.sensitivity.map(r => (r.choice, r.variant, r.n_particles, r.dt, r.quantity, r.realizations, r.value)),
  placement: auto,
) <sensitivity>

= Results <results>

== The equivalence, and one realization

One Euler step of SPH agrees with Eq.~8 to round-off, and so does the co-location scheme at $beta = 1\/2$ (C1, C2). This holds in one and two dimensions, with constant and variable $D$.
The Green's function scheme approaches $beta = 1$ as particles are added (C3). The symmetric normalisation conserves mass (C4), and the step is unstable from $beta approx #measured("C5")$ on (C5).

#plot("figure1", width: 75%, [Concentration at the final time in the median realization of each experiment, each at its own $h_*$. The black line is the normal density. The error is measured from the coloured lines, which are that density scaled to the sum of each set of particles, and which mostly lie under the black line. The lower panel shows the difference from them.]) <profiles>

#let (fixed-shown, walking-shown) = (n.figure_1.at("random-spaced"), n.figure_1.at("random-walking"))
@profiles shows one realization of each experiment, with the $N$ and $Delta t$ that the article gives for its own Figure 1. Realizations differ widely, so we show a typical one:
of the first #s.candidates, the one with the median RMSE at the best bandwidth of our grid. Evenly spaced particles lie on the exact answer. Fixed random particles miss it by
an error that varies smoothly along the line, with an RMSE of #fixed-shown.shown, where their ensemble's mean is #fixed-shown.mean. Walkers scatter about it, with an RMSE of #walking-shown.shown, where the mean is #walking-shown.mean.

Two walkers in the same place differ by #measured("C17") of the peak, depending on $Delta t$. The article calls this difference negligible, and points to its Figure 1 (C17).
Our largest value is that of the very settings of that figure, and it is just over our limit of 5% for the word "negligible".

#place.flush()
== Even spacing

#plot("figure2", width: 86%, [RMSE for evenly spaced particles: (a) against bandwidth, near the minima, and (b) at $h_*$ against $N$. The lower panels have the whole curves of each $Delta t$. Stars mark $h_*$. Many curves coincide.]) <even-error>
#plot("figure3", width: 86%, [The best bandwidth for evenly spaced particles, against (a) spacing, (b) dispersion length, and (c) their ratio.]) <even-best>

If the spacing is well below $ell$, the best bandwidth is $ell$ (@even-error). A step is then the exact solution. The only error left comes from
the plume's contact with the ends of the line, so further particles gain nothing (C6, C19). Sparser particles need a bandwidth
near their spacing, whatever $Delta t$ is. These are the two regimes of @even-best (C8). For the second, the article gives
$h_* approx s \/ sqrt(2)$. We find $h_* \/ s$ rising from #n.even.ratio as $N$ grows from #n.even.sizes. It is within 10% of $1 \/ sqrt(2)$ for $N$ from #n.even.near_sizes, and not on
coarser or finer grids (C7). @even-theory explains the drift.

#place.flush()
== Random spacing

#plot("figure4", width: 86%, [As @even-error, for randomly spaced particles. The legend gives the largest standard error of any point.]) <random-error>
#plot("figure5", width: 86%, [As @even-best, for randomly spaced particles. The dotted line shows a slope only.]) <random-best>

Among random particles the error is mostly sampling noise (@random-error). Minima are broad, the least error falls as $N^(-1\/2)$ (C9), and $h_*$ hardly depends on $Delta t$ as long as it is well above $ell$.
The article expects $h_* prop sqrt(s)$ from the truncation error of SPH, and reports logarithmic slopes of about ½ and
lower. Between neighbouring $N$, ours are #measured("C10") (@random-best). Our criterion for "about ½" is that the steepest slope is at least 0.4. Its 95% interval includes 0.4, so C10 is inconclusive.

As the spacing shrinks, $h_*$ does tend to $ell$ (C20), but the value of $s \/ ell$ at which it arrives depends on $Delta t$ (C18). The article puts it at $0.01$. For $s <= 0.01 ell$ we find $h_* \/ ell$ from #n.threshold.widening, while at the largest $Delta t$,
$h_*$ is within 10% of $ell$ up to $s = #n.threshold.sparsest ell$. So C11 holds only in part. Its advice is sound all the same: for
$s <= 0.01 ell$, taking $h = ell$ raises the error by at most #n.threshold.cost.

#place.flush()
== Walking particles

#plot("figure6", width: 86%, [As @even-error, for random-walking particles. Here $ell$ uses $D_"MT" = D \/ 2$.]) <walking-error>
#plot("figure7", width: 86%, [As @random-best, for random-walking particles. Here $ell$ uses $D_"MT" = D \/ 2$.]) <walking-best>

Walkers reach $h_* = ell$ with fewer particles than fixed random ones need (@walking-best). Every case below the article's threshold of $s approx 0.1 ell$ has $h_*$ within 10% of $ell$ (C12).
At equal $ell$, the walkers' $h_*$ lies between those of the two fixed cases (C14). Their error is #measured("C15") times that of fixed random particles (C15).

At a small $Delta t$ the article finds $h_* prop sqrt(s)$, and our slopes are #measured("C13") (C13). They include $Delta t = #n.fine.dt$, where $h_*$ is #n.fine.widening times $ell$, so that the limit $h_* = ell$ cannot bend the curve.
*The law does not continue to the smallest spacings,* where $h_*$ has come down to $ell$. Between our two largest $N$, the slopes are only #n.densest_slopes.

Where $h_* > ell$, the least error falls as $N^(-1\/2)$, as the article says. At the longest step, where $h_* approx ell$, it falls more slowly (@walking-error): the slope between neighbouring $N$ weakens from #n.floor.first_slope to #n.floor.last_slope.
The article makes no claim for that curve, and C13 leaves it out. The error there approaches a floor, which we derive in @floor-theory.

== Verdicts that depend on a convention <conventions>

The article states neither the kernel of the source among walkers, nor the order of walk and transfer. We ran the walkers again with each of these choices made the other way, in smaller ensembles, and applied the same criteria (@by-convention).
*The claims #and-list(fragile) are reproduced with our conventions, and only partly with another.*

*One bandwidth for all pairs.* We ran only dense walkers with this convention, which tests three claims. For $Delta t <= 0.1$ it changes little, and $h_* \/ ell$ is #n.one_bandwidth.short. At longer steps the source's pairs overshoot at $h = ell$, and $h_* \/ ell$ becomes #n.one_bandwidth.long (C12).
The walkers' $h_*$ can then exceed that of fixed random particles (C14), and their error is up to #n.one_bandwidth.over_fixed times as large (C15).

#let last = n.transfer_first
*The transfer before the walk.* A walk before the first transfer moves no solute, so this order amounts to ours with one more walk at the end. No transfer mixes the particles after that walk, and it leaves a scatter
$ "RMSE"^2 = 2 D_"RW" Delta t 1 / L integral C'_0^2 dif x = (D_"RW" Delta t) / (2 sqrt(pi) sigma^3 L), $
where $C'_0$ is the gradient of the exact answer. More particles do not lower this scatter. At $Delta t = #last.dt$ the formula gives #last.derived, and we measure #last.rmse at $N = #last.n$. At that step, the walkers' error is #last.over_fixed times that of fixed random particles as $N$ grows from #last.sizes (C15).
A coarser step no longer helps the walkers (C16), and those in one place differ by more than our limit at every $Delta t$ (C17). The best bandwidth hardly moves, but this ensemble is too small to settle its slope (C13).

The article reports sharp minima at $h = ell$, errors of the order of those of fixed particles, and smooth profiles. All three suggest that it had our conventions.

#[
  #show table.cell: set text(size: 8pt)
  #listing(
    (auto, auto, auto, auto, 1fr),
    [The verdicts on the claims about walkers under the other two conventions. @claims has the claims and their criteria. ± is a 95% margin.],
    ([Convention], [Claim], [With ours], [With this], [Measured]),
    n.conventions.map(r => (r.convention, r.id, claim(r.id).verdict, strong(r.verdict), r.measured)),
  ) <by-convention>
]

#place.flush()
= Formulas for the error <theory>

#plot("theory", [Formulas (lines) and simulation (markers): above, the RMSE for three $N$; below, $h_*$. No formula has a fitted constant. The line in (d) is the closed form.]) <formulas>

Let $n = T \/ Delta t$ be the number of steps, and $hat(W)_k$ the Fourier transform of the kernel at the wavenumber $k$. Among dense particles, a step multiplies that mode by $g_k = 1 - beta + beta hat(W)_k$.
For $beta < 1$ the source also keeps about $(1 - beta)^n$ of its pulse, which we call its residue. @formulas compares the following formulas with the simulations.

== Even spacing <even-theory>

On a lattice, $g_k$ is exact if $W$ is sampled and normalised on the lattice. The pulse holds all modes equally, so by Parseval's theorem
$ "RMSE"^2 = 1 / (2 pi L) integral_(-pi\/s)^(pi\/s) (g_k^n - e^(-sigma^2 k^2 \/ 2))^2 dif k. $
This matches all #n.even.points simulated values above $10^(-5)$, to #n.even.worst at worst. Sampling adds to $hat(W)$ its copies at multiples of
$2 pi \/ s$. With $x = 2 pi h \/ s$, the nearest two give $n ln g_k = -(1 - epsilon) sigma^2 k^2 \/ 2 + gamma sigma^4 k^4 \/ 8 + dots$, where
$ epsilon = 2 x^2 e^(-x^2\/2), quad gamma = (h^2 (1 + 2/3 (x^4 - 6 x^2) e^(-x^2\/2)) - ell^2) / sigma^2, quad
  "RMSE"^2 approx (3/16 epsilon^2 + 15/64 epsilon gamma + 105/1024 gamma^2) / (2 sqrt(pi) sigma L). $
A narrow kernel loses the share $epsilon$ of the dispersion, and a wide one gives the plume an excess kurtosis of $3 gamma$. At the
minimum, $epsilon approx 7 gamma \/ (4 x^2)$ with $gamma approx h^2 \/ sigma^2$, so $e^(x^2\/4) approx 6.7 x sigma \/ s$. Since $x$ stays near 4.5,
$ h_* \/ s approx sqrt(ln(30 sigma \/ s)) \/ pi, $
which is within #n.even.closed_worst of our sparse cases. *So $h_* \/ s$ is not a constant.* On a finer grid the kurtosis is smaller, so less lost dispersion can be tolerated, and that takes a kernel that is wider relative to the spacing.
The ratio passes $1 \/ sqrt(2)$ near $N = #n.even.root_two$.

== Random particles lose dispersion <loss-theory>

#let k = n.constants
Among random particles, mass transfer disperses solute more slowly than $D_"MT"$ says. To find by how much, follow one molecule of solute. It rides on a particle $i$, and in each step it jumps to the particle $j$ with the probability
$beta W(X_i - X_j) \/ hat(rho)_(i j)$. Among dense particles its jumps are independent, and each step adds $beta h^2 = ell^2$ to the variance of its position. Among random particles the density is $(1 + eta) \/ s$, where $eta$ is white noise of strength $s$.
Two effects then lower that variance, and we keep both to first order in $s \/ h$.

*The jumps are too rare.* A particle's density includes its own weight $W(0)$, although the other particles already add up to $1 \/ s$ on average. For a pair at the distance $r$, $hat(rho)$ therefore has the mean $1 \/ s + W(0) + W(r)$.
Its variance is $[(W * W)(0) + (W * W)(r)] \/ (2 s)$, where $*$ is a convolution. We expand $1 \/ hat(rho)$ about $s$, and average over $r$ with the weight $W(r) r^2$. The terms in $W(r)$ and $(W * W)(0)$ cancel, and one step loses the share
$ epsilon_1 = (1 - 3^(-3\/2)) s W(0) = #k.first s \/ h. $

*A jump tends to be undone.* A molecule jumps more often to the side that has more particles. Its mean jump is a drift $u$, whose mode $q$ is $i q ell^2 hat(W)_q (1 - hat(W)_q \/ 2) eta_q$. The factor in brackets comes from the normalisation.
The weights are symmetric, so after a jump the drift points back on average: the covariance of a jump with the jump $m$ steps later is minus the covariance of the drift just after the first jump with the drift just before the second. In each step between the two jumps, the molecule's own jumps multiply the mode $q$ of this covariance by $g_q$.
In every step, the walks of its particle and of the neighbours also multiply it by $E_q = exp(-2 D_"RW" q^2 Delta t)$. The sum over $m$ is a geometric series, and gives the further loss
$ epsilon_2 = (s ell^2) / pi integral q^2 hat(W)_q^2 (1 - hat(W)_q \/ 2)^2 E_q / (1 - g_q E_q) dif q. $

The whole loss is $epsilon = epsilon_1 + epsilon_2$, and we take it as 1 where this sum is larger. For fixed particles, $epsilon = #k.fixed s \/ h$ at any $beta$. The article's walkers leave their neighbours sooner, and lose $#k.walking s \/ h$ when $beta$ is small.
Our follow-up paper measures $epsilon$ directly, in one to three dimensions.

== Fixed random particles

The noise $eta$ also makes each realization differ from the mean. To first order, its mode $q$ turns the plume's
mode $p$ into an error in the mode $k = p + q$. Summed over the steps, the response is
$ R(k, q) = hat(W)_k (H_(k p) - H_(k oo)) - hat(W)_q (1 + hat(W)_p + hat(W)_k - hat(W)_q) / 2 H_(k p) + e^(-sigma^2 (k^2 + q^2) \/ 2), quad H_(k p) = beta sum_(m=0)^(n-1) g_k^(n-1-m) g_p^m. $
The term with $g_oo = 1 - beta$ takes out the solute that is still on the source, whose position is not random. The last term is the scaling of the exact answer. The mean square error is
$ chevron.l "RMSE"^2 chevron.r = s / (4 pi^2 L) integral.double R^2 dif k dif q + 1 / (2 pi L) integral (tilde(g)_k^n - (1 - beta)^n - e^(-sigma^2 k^2 \/ 2))^2 dif k + (1 - beta)^(2n) / (s L). $
Here $tilde(g)_k$ is $g_k$ with $beta (1 - epsilon hat(W)_k)$ in place of $beta$. We chose this form because it slows the long waves by the lost share, and leaves the residue as it is.
To get the mean RMSE, we take $"RMSE"^2$ as gamma-distributed, with the variance that follows from $R$.

For $N >= #n.random.many$, the formula's $h_*$ is #n.random.bandwidth times the simulated one, and at $Delta t < #n.random.long$ its RMSE at $h_*$ is #n.random.rmse times the simulated one (#ref(<formulas>)b and e).
With fewer particles, the RMSE at $h_*$ comes out too high, by a factor of #n.random.rmse_few.
*The formula fails for kernels that are hardly wider than the spacing* (#ref(<formulas>)b). Gaps that are wider than the kernel block the transfer there, and a first-order theory has no gaps.
So the ranges above hold only at $h_*$. At other bandwidths, the formula is off by up to a factor of #n.random.worst, which it reaches at $N = #n.random.worst_n$ and $Delta t = #n.random.worst_dt$.

== Walking particles <walking-theory>

The walkers' error has three main parts. We derive them for $ell << h << sigma$, with $f = D_"MT" \/ D$ and $r = D_"RW" \/ D_"MT"$. The article has $f = 1\/2$ and $r = 1$. We write $C_0$ for the exact answer, and a prime for the derivative along the line.

+ *The plume is too narrow.* It lacks the share $f epsilon$ of its variance, so it differs from the exact answer by $-f epsilon sigma^2 C''_0 \/ 2$. The integral of the square of this bias is $3 (f epsilon)^2 \/ (32 sqrt(pi) sigma)$. It grows as the kernel narrows, since $epsilon prop s \/ h$.
+ *Walkers in one place differ.* A step of the walk carries a particle across the gradient, and adds $r ell^2 C'_0^2$ to the variance of its concentration about the local mean. The transfer removes the share $2 beta$ of that variance in each step. The two balance at
  $r h^2 C'_0^2 \/ 2$, whose integral is $r h^2 \/ (8 sqrt(pi) sigma^3)$. This scatter grows as the kernel widens.
+ *The density is noisy.* Let $psi = integral eta dif x$, so that the particles' flux is $-partial_t psi \/ s$. To first order in $eta$, the error $e = C - C_0$ obeys
  $ partial_t e - D e'' = (D eta' + partial_t psi) C'_0. $
  The substitution $e = psi C'_0 + chi$ turns this into $partial_t chi - D chi'' = 2 D (eta C'_0)'$, with $chi = -psi(0, 0) C'_0$ at the start. So $e$ is a linear function of the history of $eta$. Each mode $q$ of $eta$ has the variance $s$, and its correlation in time decays at the rate $D_"RW" q^2$.
  We add the scaling of the exact answer, and integrate over the modes and both times numerically. The integral of $e^2$ has the mean $A s \/ sigma^2$, with $A = #k.noise$ for $f = 1\/2$. It does not depend on $h$.

The sum of the three parts is
$ chevron.l "RMSE"^2 chevron.r sigma L = (3 (f epsilon)^2) / (32 sqrt(pi)) + (r h^2) / (8 sqrt(pi) sigma^2) + (A s) / sigma. $
The first term goes as $s^2 \/ h^2$ and the second as $h^2$, so the sum is least where the two are equal. For the article's walkers this gives
$ h_* = #k.root_of_mean sqrt(s sigma). $
*This is the article's slope of ½.* All three terms are then proportional to $s$, which also gives its law $"RMSE" prop N^(-1\/2)$. Minimising the mean of the RMSE, and not of its square, changes the factor to #k.mean_of_root.
The law needs $ell << h_*$. At a fixed $Delta t$ it therefore ends as the spacing shrinks, and $h_*$ stays at $ell$.

Our cases do not separate $s$, $ell$, $h$ and $sigma$ widely enough for this limit, so the formula that we compare with them has four refinements.
- The mean plume and the scatter are summed over the discrete steps, with the rate $beta (1 - epsilon)$ for the plume. This includes the source's slow release, its wider kernel and its residue.
- The noise is that of a medium which lacks the share $lambda = f epsilon$ of $D$, and lacks more where the density is low. The equation for $chi$ then has $D (1 - lambda)$ on its left, and $2 D (1 - lambda \/ 2)$ on its right.
- The mean error gets its three terms of order $s \/ sigma$. The source is one more particle, which adds $s$ to every mode of $eta$. The scaling of the exact answer has a bias. And the run is too short for all of the drift in $epsilon_2$, which we find from the mean flux $D_"MT" chevron.l eta' e chevron.r$.
- The mean RMSE follows from the gamma distribution, as for fixed particles.

For $N >= #n.walking.many$, this formula's $h_*$ is #n.walking.bandwidth times the simulated one, and with fewer particles #n.walking.bandwidth_few times (#ref(<formulas>)f). It also explains why the measured slope is a little above ½: at $Delta t = #n.fine.dt$ it gives #n.fine.slope_theory, and the simulations give #n.fine.slope.
For $N >= #n.walking.many$ and $Delta t < #n.walking.long$, its RMSE at $h_*$ is #n.walking.rmse times the simulated one.

*The formula overstates the error of few particles and of long steps.* At $h_*$, the factor is #n.walking.rmse_few for $N < #n.walking.many$, and #n.walking.rmse_long for more particles at $Delta t >= #n.walking.long$. It leaves out the terms in $s h$ and $(s \/ h)^3$, and its noise is that of a narrow kernel and short steps.
It fails altogether if the kernel is narrower than about half the spacing, where $epsilon$ reaches 1 (#ref(<formulas>)c). So the ranges above hold only at $h_*$. At other bandwidths, the formula is off by up to a factor of #n.walking.worst, which it reaches at $N = #n.walking.worst_n$ and $Delta t = #n.walking.worst_dt$.
No constant is fitted, but we knew these results when we chose the refinements. The follow-up paper therefore tests the formula on cases that were run afterwards.

== The walkers' floor <floor-theory>

In the first step all solute is on the source. Its pairs transfer with $hat(D) = 3 D \/ 4$, and the walk moves no solute yet. At $h = ell$, the final plume therefore lacks the share $delta = 1 \/ (4 n)$ of its variance, however many particles
there are. The distance between the two Gaussians is
$ E_0^2 = (1 + (1 - delta)^(-1\/2) - 2 (1 - delta \/ 2)^(-1\/2)) / (2 sqrt(pi) sigma L). $
To test this, we ran up to 16 times as many walkers as in @walking-error, at two time steps. The error approaches $E_0$ at both (@floor). The floor comes from the article's treatment of the source, and not from the method.

#listing(4, [The walkers' error at $h = ell$, beside its derived floor.], ([$Delta t$], [$N$], [Mean RMSE], [$E_0$]), n.floor.rows) <floor>

#place.flush()
= The claims <verdicts>

The article mostly speaks in words such as "about" and "dense". The criteria in @claims are our reading
of them. A claim is _reproduced_ if every case passes, _partly_ reproduced if some pass and some fail, and
_inconclusive_ if a 95% margin or a missing case leaves it open. The count is #n.tally

We set or revised the criteria of #and-list(ids(c => c.criterion_set == "after")) after we had seen results, so they are weaker evidence than the others.
Two of these revisions raised a verdict. C8 first asked for two straight lines, where the article names only two regimes and a trend, and it passes its present limit on the spread narrowly. C14 first compared
the experiments at equal $Delta t$, where the walkers have a shorter $ell$. The table gives the verdicts by both criteria.

#[
  #show figure: set block(breakable: true)
  #show table.cell: set text(size: 8pt)
  #listing(
    (auto, 2.8fr, 3.6fr, 3.6fr, auto),
    [The claims, with their sections and figures in the article. A range spans the cases tested, and ± is a 95% margin. A row without a number is another reading: the claim above it, tested by another criterion or convention that the article also allows. @by-convention has all verdicts under the other conventions.],
    ([], [Claim], [Criterion], [Measured], [Verdict]),
    n.claims.map(c => (
      c.id,
      [#mathy(c.claim) (§#c.section#if c.figure != "" [; Fig.~#c.figure])],
      mathy(c.criterion),
      mathy(c.measured),
      strong(c.verdict),
      ..if c.alternative != "" { ([], [], mathy(c.alternative), mathy(c.alternative_measured), c.alternative_verdict) },
    ).map(table.cell.with(breakable: false))),
  ) <claims>
]

= Discussion

*What held, and what did not.* The claims about the equations hold without reservation, and so do the regimes that the article describes. The claims that hold only in part are those that put a number on a regime: $h_* approx s \/ sqrt(2)$, the threshold
$s approx 0.01 ell$, and the negligible scatter among walkers. Each is right for some of our cases. We do not know the values of $N$ and $Delta t$ behind the first two, so these may be right for all of the article's own cases.
That defence does not apply to the third. The article states $N = 255$ and $Delta t = 0.01$ for it, and C17 fails at exactly those settings, though narrowly and by a limit that is ours.

*The initial condition favours $h = ell$.* The source's residue is a spike whose height grows with $N$. Among walkers, two steps of the grid above $ell$, the RMSE is #found("with the source", "RMSE"), but only
#found("without the source", "RMSE") if that one particle is left out. At $ell$ it is #found("walk first", "RMSE"). The residue causes the steep rise on the right of every
error curve, where more particles make the error worse.
#if n.residue.few != n.residue.many [For even spacing at $Delta t = #n.residue.dt$ and
$h = #n.residue.h$, the RMSE is #n.residue.low at $N = #n.residue.few$ and #n.residue.high at $N = #n.residue.many$.] A smooth plume has no such spike, so we expect its minimum to be less sharp.

*Concentrations can turn negative at $beta = 1$,* which the article does not mention for isotropic dispersion. With the symmetric normalisation, a particle's weights
can sum to more than 1, and it then gives away more solute than it has. The share that a particle keeps is its diagonal entry in the matrix of one step. The lowest such entry averages
#found("symmetric", "lowest") among random particles. We clip nothing. Schmidt et al. [3] scale the weights by the Sinkhorn-Knopp
method, so that they sum to 1 for every particle. The lowest entry is then positive, at #found("sinkhorn", "lowest").

*Limits of this replication.* We could not lay our curves over the original ones, so we have tested the article's statements and not its numbers. We had to turn its words into criteria, and did most of that after seeing results.
The verdicts on #and-list(fragile) depend on conventions that the article does not state (@conventions).

= Conclusion

We confirm the article's two main results. MTPT is SPH with a Gaussian kernel, and among dense particles the best bandwidth is $ell = sqrt(2 D Delta t)$. Among sparse particles a wider kernel is better, as the article says.
Its rule for even grids, $h_* approx s \/ sqrt(2)$, is a local approximation to a ratio that grows slowly with $N$. Its square-root law for walkers holds while the best bandwidth is well above $ell$ and well below the plume's width, and so ends at the smallest spacings. That law arises because a narrow kernel loses dispersion, while a wide kernel lets walkers in one place keep different concentrations.
The article calls the difference between walkers in one place negligible, and at its own settings that difference is just over our limit.

`./run snakemake --cores all` computes every table, figure and number of this paper, typesets it, and compares the results with an archived run.
This run used #n.machine.system on a machine with #n.machine.cores logical cores of the processor #n.machine.model.

#references(
  article,
  [M. J. Schmidt, S. D. Pankavich and D. A. Benson (2018). On the accuracy of simulating mixing by random-walk particle-based mass-transfer algorithms. #link("https://arxiv.org/abs/1803.02407")[arXiv:1803.02407].],
  sinkhorn,
)
