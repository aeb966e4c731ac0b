"""Write the closed-form table and plot of docs/evidence/validation.md, from the tests' problems."""

import sys

import numpy as np
from pages import DOCS, fill, markdown

from mtpt.replication.study import style

sys.path.append(str(DOCS.parent / "tests"))
import problems

figure = style.new_figure(2.5)
step_axes, turn_axes, jump_axes = figure.subplots(1, 3)
rows = []

steps = {dt: problems.step_rmse(dt) for dt in problems.STEP_RMSE}
for dt, published in problems.STEP_RMSE.items():
    rows.append([f"Step, Δt = {dt}: RMSE", f"{steps[dt]:.5e}", f"{published:.5e}, to 0.2%"])
step_axes.loglog(list(steps), list(steps.values()), color=style.COLOURS[0], label="mtpt")
step_axes.plot(
    list(steps), list(problems.STEP_RMSE.values()), "ko", fillstyle="none", label="Schmidt et al."
)
step_axes.set(title="(a) Step", xlabel="$\\Delta t$", ylabel="RMSE")
step_axes.legend()

for name, measured, exact in zip(("κ11", "κ12", "κ22"), *problems.shear_covariance(), strict=True):
    rows.append([f"Shear: {name}", f"{measured:.4f}", f"{exact:.4f}, to 3%"])

angles = np.arange(0, 181, 7.5)
errors = [problems.anisotropic_error(angle) for angle in angles]
rows.append(
    [
        f"Anisotropic pulse, worst of {len(angles)} angles: error / peak",
        f"{max(errors):.0e}",
        "under 1e-6",
    ]
)
turn_axes.plot(angles, errors, "o-", color=style.COLOURS[0], **style.LINE)
turn_axes.set(title="(b) Anisotropic pulse", xlabel="Rotation in degrees", ylabel="Error / peak")
turn_axes.set(yscale="log", ylim=(1e-10, 1e-6), xticks=[0, 90, 180])

sizes = np.array([1500, 3000, 6000, 12000])
for colour, beyond in zip(style.COLOURS, (2.5, 0.5, 0.05), strict=False):
    harmonic, arithmetic = (
        problems.jump_error(beyond, average=a) for a in ("harmonic", "arithmetic")
    )
    errors = [problems.jump_error(beyond, n, 0.12 * (1500 / n) ** 2, length=75) for n in sizes]
    order = -np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    measured = (
        f"{harmonic:.1e} (with the arithmetic mean: {arithmetic:.1e}); order {order:.2f} in h"
    )
    rows.append([f"Jump to D = {beyond}: RMSE / peak", measured, "converges"])
    jump_axes.plot(sizes, errors, "o-", color=colour, label=f"$D_o$ = {beyond}", **style.LINE)
style.log_axes(
    jump_axes, title="(c) Jump in $D$", xlabel="$N$, with $h \\propto 1/N$", ylabel="RMSE / peak"
)
jump_axes.legend()

rows.append(["A + B → C: largest error", f"{problems.front_error():.1e}", "under 1e-4"])
without_images = problems.wall_error(False, beta=1)
walls = f"{problems.wall_error(False):.0e} (the article's scheme: {without_images:.0e})"
rows.append(["Cosine between walls: largest error", walls, "under 1e-6"])

figure.savefig(DOCS / "evidence/validation.png", dpi=150)
fill(
    DOCS / "evidence/validation.md",
    "closed forms",
    markdown(["Problem", "Measured", "Expected"], rows),
)
