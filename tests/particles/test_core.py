"""Who owns the state of a run, and what the budget can detect."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import mtpt
from mtpt.particles.core.context import Change
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.flow.domain import domain_of

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
COLUMN = mtpt.Flow.column(1, 1, 0.3)
X = COLUMN.fill(60)
PROCESSES = {
    "advection": mtpt.Advection(COLUMN, [1, 0.5]),
    "walk": mtpt.RandomWalk(1e-3),
    "transfer": mtpt.MassTransfer(0.01),
    "sorption": mtpt.Retardation([1, 3]),
    "decay": mtpt.Decay([0.1, 0.2]),
    "reaction": mtpt.Reaction(lambda c, dt: c + dt * c[:, 2:] * [0, 1, -1], immobile=1),
    "probe": mtpt.Probe("middle", 0.5),
}


def run(chain, duration=0.3, **options):
    start = np.column_stack([X, X**2])
    return mtpt.simulate(
        X, start, chain, dt=0.05, duration=duration, domain=COLUMN.domain, seed=1, **options
    )


@pytest.mark.parametrize("name", PROCESSES)
def test_no_process_writes_to_what_it_is_given(name):
    seen = []

    @dataclass(frozen=True)
    class Watch(BuiltIn):
        def _advance(self, context, memory):
            arrays = [a for a in (*context.particles, *context.solids) if isinstance(a, np.ndarray)]
            seen.extend((array, array.copy()) for array in arrays)
            return Change()

    run([stage for key in PROCESSES for stage in [Watch()] * (key == name) + [PROCESSES[key]]])
    assert len(seen) > 30
    assert all(np.array_equal(*pair) for pair in seen)


@pytest.mark.parametrize("name", ["advection", "decay", "reaction"])
def test_a_term_that_is_booked_wrongly_shows_as_imbalance(name, monkeypatch):
    assert run(PROCESSES.values()).budget().imbalance.abs().max() < 1e-14
    kind = type(PROCESSES[name])
    advance = kind._advance
    monkeypatch.setattr(kind, "_advance", lambda *given: advance(*given)._replace(budget=None))
    assert run(PROCESSES.values()).budget().imbalance.abs().max() > 1e-3


@pytest.mark.parametrize("name", PROCESSES)
def test_a_built_in_process_can_only_be_listed(name):
    assert not hasattr(PROCESSES[name], "apply")


def test_what_a_users_process_destroys_is_booked_under_its_name():
    class Fading:
        def apply(self, state, step):
            remaining = np.exp(-step.dt * np.array([2, 0]))
            return replace(state, concentrations=state.concentrations * remaining)

    found = run(Fading()).budget(by_name=True)
    expected = run(mtpt.Decay([2, 0])).budget(by_name=True)
    assert set(found.name) == {"Fading"}
    np.testing.assert_allclose(found.reacted, expected.reacted, atol=1e-14)


def test_runs_that_share_a_flow_leave_nothing_in_it():
    def outflow(flow, dt):
        processes = [mtpt.Advection(flow, 1), mtpt.MassTransfer(0.05)]
        return mtpt.simulate(X, X, processes, dt=dt, duration=20 * dt).breakthrough()

    shared = mtpt.Flow.column(1, 1, 0.3)
    outflow(shared, 0.05 * (1 + 1e-12))
    assert outflow(shared, 0.05).equals(outflow(mtpt.Flow.column(1, 1, 0.3), 0.05))


def test_a_walks_memory_follows_its_settings_and_not_its_place_in_the_list():
    def layers(x):
        return np.where(x < 0.5, 1e-2, 1e-3)

    x, walk = COLUMN.fill(300), mtpt.RandomWalk(layers)
    options = {"dt": 0.01, "domain": COLUMN.domain, "seed": 1}
    first = mtpt.simulate(x, x, walk, duration=0.03, **options)
    resumed = mtpt.resume(first, [mtpt.Decay(0), walk], duration=0.02)
    assert np.array_equal(
        resumed.positions, mtpt.simulate(x, x, walk, duration=0.05, **options).positions
    )
    smooth = mtpt.resume(first, mtpt.RandomWalk(lambda x: 1e-4 + 0 * x), duration=0.01)
    assert [memory["jumps"] for end in (first, smooth) for _, memory in end._history.memories] == [
        True,
        False,
    ]


def test_a_step_looks_at_few_of_thousands_of_periods():
    class Counting(tuple):
        reads = 0

        def __getitem__(self, key):
            Counting.reads += 1
            return super().__getitem__(key)

        def __iter__(self):
            Counting.reads += len(self)
            return super().__iter__()

    domain = domain_of([COLUMN.domain.periods[0]] * 5000, list(np.arange(1, 5001) / 10), None)
    flow = mtpt.Flow._of(
        replace(domain, periods=Counting(domain.periods), ends=Counting(domain.ends))
    )
    chain = [
        mtpt.Advection(flow, 1),
        mtpt.RandomWalk(1e-3),
        mtpt.MassTransfer(0.01),
        mtpt.Probe("p", 0.5),
    ]
    reads = []
    for steps in (1, 1, 41):  # The first run fills the domain's caches.
        Counting.reads = 0
        end = mtpt.simulate(X, 0 * X, chain, dt=0.1, duration=steps / 10, start=450, seed=1)
        reads.append(Counting.reads)
    assert (reads[2] - reads[1]) / 40 < 300
    assert end.budget().entered.iloc[-1] == pytest.approx(0.3 * 4.1)
