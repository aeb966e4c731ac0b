"""What a user gives and gets: inputs, results, warnings and errors."""

import dataclasses
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import mtpt
from mtpt import Advection, Box, MassTransfer, RandomWalk, Reaction
from mtpt.particles.compiled import jit
from mtpt.particles.transfer.cells import half_sweep, sweep

X = np.linspace(0, 1, 50)
PLANE = np.random.default_rng(0).random((50, 2))
OBLIQUE = [[0.02, 0.01], [0.01, 0.02]]


def run(processes=None, positions=X, concentrations=X, **options):
    processes = MassTransfer(0.01) if processes is None else processes
    return mtpt.simulate(
        positions, concentrations, processes, **{"dt": 0.5, "duration": 1} | options
    )


def strided(values):
    return np.asfortranarray(np.repeat(values, 2))[::2]


def frozen(values):
    values = np.array(values, float)
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    "convert",
    [list, tuple, np.int32, np.float32, strided, frozen, lambda v: pd.Series(v, index=v[::-1])],
)
def test_input_types(convert):
    x = np.arange(20)[::-1]
    c = np.arange(20) % 3
    d = np.arange(20) % 2 + 2
    expected = run(MassTransfer(1.0 * d), 1.0 * x, 1.0 * c).concentrations
    assert np.array_equal(
        run(MassTransfer(convert(d)), convert(x), convert(c)).concentrations, expected
    )


def test_data_frames_and_float32_times():
    table = pd.DataFrame(PLANE, columns=["x", "y"])
    solution = run(MassTransfer(0.4), table, table, dt=np.float32(0.1), duration=np.int64(1))
    assert np.array_equal(
        solution.concentrations, run(MassTransfer(0.4), PLANE, PLANE, dt=0.1).concentrations
    )


@pytest.mark.parametrize("positions", [X, X[:, None], PLANE], ids=["N", "N1", "N2"])
@pytest.mark.parametrize("concentrations", [X, X[:, None], PLANE], ids=["N", "N1", "N2"])
def test_shapes_are_kept_and_inputs_unchanged(positions, concentrations):
    def react(c, dt):
        c *= 0.5
        return c

    x = positions.copy()
    c = concentrations.copy()
    chain = [
        Advection(lambda x, t: x * (1 - x)),
        RandomWalk(lambda x: 0.01),
        MassTransfer(0.2),
        Reaction(react),
    ]
    solution = run(chain, x, c, domain=Box(0, 1), seed=1)
    assert (solution.positions.shape, solution.concentrations.shape) == (x.shape, c.shape)
    for kept in (mtpt.State(x, c), solution.states[0]):
        assert np.array_equal(kept.positions, positions)
        assert np.array_equal(kept.concentrations, concentrations)


def test_seed_decides_the_walk():
    ends = [run(RandomWalk(0.1), seed=seed).positions.tobytes() for seed in (1, 1, 2)]
    assert ends[0] == ends[1] != ends[2]


@pytest.mark.parametrize("chain", [[MassTransfer(0.01)], [RandomWalk(0.01), MassTransfer(0.01)]])
@pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
def test_saved_states_equal_shorter_runs(chain):
    solution = run(chain, dt=0.1, duration=4, save_at=[3.0, 0.3], seed=1)
    np.testing.assert_allclose(solution.times, [0, 0.3, 3, 4])
    for time in (0, 0.3, 3):
        shorter = run(chain, dt=0.1, duration=time, seed=1)
        np.testing.assert_allclose(
            solution.at(time).concentrations, shorter.concentrations, atol=1e-6
        )


def test_frame_and_diagnostics():
    solution = run(Reaction(lambda c, dt: c - dt), PLANE, PLANE[:, ::-1], save_at=0.5)
    frame = solution.to_frame(species=["A", "B"])
    assert list(frame) == ["time", "particle", "x", "y", "A", "B"]
    np.testing.assert_allclose(frame.A, frame.y - frame.time)
    np.testing.assert_allclose(solution.mass, frame.groupby("time")[["A", "B"]].sum())
    np.testing.assert_allclose(
        solution.lowest_concentration, frame.groupby("time")[["A", "B"]].min()
    )


def test_plot():
    solution = run()
    assert np.array_equal(solution.plot().lines[0].get_ydata(), solution.concentrations)
    dots = run([], PLANE, PLANE).plot(time=0, species=1).collections[0]
    assert np.array_equal(dots.get_array(), dots.get_offsets()[:, 1])


@pytest.mark.parametrize("progress", [True, False])
def test_progress_bar(progress, capsys, monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    run(duration=50, progress=progress)
    assert ("100%" in capsys.readouterr().err) == progress


@dataclasses.dataclass(frozen=True)
class Custom:
    change: object

    def apply(self, state, step):
        return self.change(state, step)


def test_a_user_process_sees_the_time_and_obeys_the_walls():
    drift = Custom(lambda s, step: mtpt.State(s.positions + 0.25, s.concentrations + step.time))
    solution = run(drift, [0.75], [0], domain=Box(0, 1, periodic=True))
    assert (solution.positions[0], solution.concentrations[0]) == (0.25, 0.5)


BAD = {
    "positions holds nan": lambda: run(positions=np.r_[X[1:], np.nan]),
    "concentrations holds inf": lambda: run(concentrations=np.r_[X[1:], np.inf]),
    "positions must have shape": lambda: run(positions=PLANE.T),
    "N ≥ 1": lambda: run(positions=[], concentrations=[]),
    "positions must be real": lambda: run(positions=X + 1j),
    "concentrations must be real": lambda: run(concentrations=["a"] * 50),
    "concentrations must have shape": lambda: run(concentrations=X[1:]),
    "outside the domain": lambda: run(domain=Box(0, 0.5)),
    "domain has 2 axes": lambda: run(domain=Box([0, 0], [1, 1])),
    "domain must be a Box": lambda: run(domain=(0, 1)),
    "no multiple of dt": lambda: run(dt=0.3),
    "duration = 1.00001": lambda: run(duration=1.00001),
    "duration = 1e-12": lambda: run(duration=1e-12),
    "dt must be": lambda: run(dt=0),
    "duration must be": lambda: run(duration=-1),
    "save_at = 0.2": lambda: run(save_at=[0.2]),
    "save_at must lie": lambda: run(save_at=[2]),
    "seed must be": lambda: run(seed=-1),
    "processes must be": lambda: run([MassTransfer]),
    "must not be negative": lambda: MassTransfer(-1),
    "negative in any direction": lambda: RandomWalk([[1, 2], [2, 1]]),
    "got -1": lambda: run(RandomWalk(lambda x: -x)),
    "must be symmetric": lambda: RandomWalk([[1, 0.5], [0, 1]]),
    "dispersion holds nan": lambda: MassTransfer(np.nan),
    "dispersion has shape": lambda: run(MassTransfer([1, 2])),
    "beta or bandwidth, not both": lambda: MassTransfer(1, beta=1, bandwidth=1),
    "bandwidth must be": lambda: MassTransfer(1, bandwidth=0),
    "kernel must be one of": lambda: MassTransfer(1, kernel="gauss"),
    "tolerance must be from": lambda: MassTransfer(1, tolerance=1),
    "cutoff is for the Gaussian": lambda: MassTransfer(1, kernel="wendland", cutoff=3),
    "form='green'": lambda: MassTransfer(1, form="green", beta=0.5),
    "sinkhorn": lambda: MassTransfer(1, form="gradient", normalization="sinkhorn"),
    "no single bandwidth": lambda: run(MassTransfer(OBLIQUE, bandwidth=1), PLANE),
    "singular": lambda: run(MassTransfer([[1, 1], [1, 1]]), PLANE),
    "varies in space": lambda: run(MassTransfer(lambda x: [OBLIQUE] * 50, bandwidth=1), PLANE),
    "oblique to the wall": lambda: run(
        MassTransfer(OBLIQUE, beta=1), PLANE, domain=Box(0, 1, mirror=True)
    ),
    "same unit": lambda: mtpt.simulate([0, 1], [0, 1], RandomWalk(1), dt=1e-12, duration=1e3),
    "inf steps": lambda: mtpt.simulate([0], [0], [], dt=1e-300, duration=1e300),
    "would take weeks": lambda: mtpt.simulate(
        np.zeros(10**5), np.zeros(10**5), [], dt=1, duration=1e9
    ),
    "lengths of the domain": lambda: run(
        MassTransfer(1e9, beta=1), domain=Box(0, 1, periodic=True)
    ),
    "too many images": lambda: run(
        MassTransfer(200, beta=1), np.ones((50, 3)), domain=Box(0, 1, mirror=True)
    ),
    "h = 1e-200": lambda: run(MassTransfer(1, bandwidth=1e-200)),
    "for 1 species": lambda: run(MassTransfer(mtpt.PerSpecies(1, 2))),
    "moves all species": lambda: RandomWalk(mtpt.PerSpecies(1, 2)),
    "lower must be below": lambda: Box(1, 0),
    "periodic needs finite": lambda: Box(0, np.inf, periodic=True),
    "mirror needs": lambda: Box(0, 1, periodic=True, mirror=True),
    "differ in length": lambda: Box([0, 0], [1, 1, 1]),
    "velocity has shape": lambda: run(Advection(1.0), PLANE),
    r"velocity\(positions, time\) holds nan": lambda: run(Advection(lambda x, t: x * np.nan)),
    "Reaction returned concentrations of shape": lambda: run(Reaction(lambda c, dt: c[1:])),
    "Reaction's function must be real": lambda: run(Reaction(lambda c, dt: None)),
    "must return a State": lambda: run(Custom(lambda state, step: None)),
    "read-only": lambda: run(Custom(lambda state, step: state.positions.fill(0))),
    "swapped": lambda: mtpt.split_dispersion([1, 0], 0.1, 1),
    "was not saved": lambda: run().at(0.5),
    "species must differ": lambda: run().to_frame(species=["x"]),
    "1D and 2D": lambda: run([], np.ones((50, 3))).plot(),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(ValueError, match=message):
        BAD[message]()


@pytest.mark.parametrize(
    "process", [MassTransfer(0.01, beta=1.2), MassTransfer(0.01, bandwidth=0.09)]
)
def test_beta_above_one_warns_once(process):
    with pytest.warns(mtpt.StabilityWarning, match="unstable") as caught:
        run([RandomWalk(0.001), process], duration=5, seed=1)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("ignore")
def test_a_run_that_blows_up_says_so():
    with pytest.raises(ValueError, match="overflow"):
        run(MassTransfer(0.1, beta=10), duration=1000)


@pytest.mark.parametrize(("origin", "dispersion"), [(0, 1e-50), (5e6, 1e-15)])
def test_a_walk_too_short_to_round(origin, dispersion):
    walk = RandomWalk(lambda x: dispersion * (1 + x - origin))
    np.testing.assert_allclose(run(walk, origin + X).positions - origin, X, atol=1e-6)


def test_saved_times_may_carry_round_off():
    solution = run(dt=0.1, save_at=np.arange(-0.3, 1, 0.1)[3:])
    np.testing.assert_allclose(solution.times, np.linspace(0, 1, 11))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("path", "options"), [(half_sweep, {"cutoff": 5}), (sweep, {"kernel": "wendland"})]
)
def test_ctrl_c_stops_within_a_step(path, options, threads, monkeypatch, rng):
    """The signal comes with the third compiled call, of thousands, and few follow it."""
    calls = []
    densities_in_2d = half_sweep._SweepCase(2, 0, False, False, 0, False, False)
    compiled = sweep.sum_neighbours if path is sweep else half_sweep._compile(densities_in_2d)

    def counted(*arguments):
        calls.append(arguments[-2])
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        reached = compiled(*arguments)
        assert (reached - arguments[-2]) / 8 * 200_000 < 2 * path.PAIRS_PER_CALL
        return reached

    monkeypatch.setattr(sweep, "sum_neighbours", counted)
    monkeypatch.setattr(half_sweep, "_compile", lambda *case: counted)
    monkeypatch.setattr("numba.get_num_threads", lambda: threads)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    running = threading.active_count()
    try:
        with pytest.raises(KeyboardInterrupt):
            run(MassTransfer(1.0, **options), rng.random((200_000, 2)), np.ones(200_000))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(calls) < 8
    assert threading.active_count() == running


def test_a_run_leaves_the_start_method_open():
    code = (
        "import multiprocessing, numpy, mtpt\n"
        "x = numpy.random.default_rng(0).random((5000, 2))\n"
        "mtpt.simulate(x, x, mtpt.MassTransfer(1e-3), dt=1, duration=1, progress=True)\n"
        "multiprocessing.set_start_method('spawn')"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_each_kind_of_processor_has_its_own_cache_files(monkeypatch):
    def label():
        return jit._cache_label.__wrapped__("mtpt.particles.geometry.pollock")

    labels = {label()}
    for name, value in (("CPU_NAME", "haswell"), ("CPU_FEATURES", "-avx512f")):
        monkeypatch.setattr(f"numba.config.{name}", value)
        labels.add(label())
    monkeypatch.setattr(jit.binding, "get_host_cpu_name", lambda: "other")
    assert len(labels | {label()}) == 4


def test_the_library_runs_without_the_workflow_packages():
    code = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys('pandas matplotlib snakemake yaml typst'.split()))\n"
        "import mtpt\n"
        "solution = mtpt.simulate([0, 1], [2, 0], mtpt.MassTransfer(1), dt=1, duration=50)\n"
        "print(solution.concentrations.round(3))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[1. 1.]\n"
