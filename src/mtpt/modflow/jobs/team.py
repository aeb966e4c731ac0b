"""Handing out the groups of species to the main process and its helpers.

The main process works too, and a helper takes only what still waits once it is ready. So a brief
run loses no time to starting helpers. Whatever a helper cannot finish goes back to the main
process. A job gives the same numbers wherever it runs.
"""

import mmap
import pickle
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import IO

from mtpt.modflow.planning.groups import Group
from mtpt.modflow.planning.memory import usable_memory
from mtpt.modflow.planning.progress import RunProgress
from mtpt.modflow.planning.request import RunRequest
from mtpt.modflow.reacting.functions import Instantaneous
from mtpt.modflow.reacting.network import read_network
from mtpt.modflow.reacting.processes import Reacting
from mtpt.modflow.reading.site import Site

from .helper import Delivery, Helper, write_briefing
from .job import Finding, GroupJob, Ledgers, work_on
from .status import Status

_HEAD_START = 0.3  # seconds, within which the main process may finish all jobs alone
_LOOK = 0.2  # seconds between two looks for Ctrl-C, which does not end a wait on Windows
# A helper needs about these bytes besides its run: for Python with the compiled code, and for each
# cell of the model.
_HELPER_BYTES = 400e6
_CELL_BYTES = 2000


@dataclass(eq=False)
class _Assignment:
    """An assignment has the state of one group."""

    names: list[str]
    parents: list[str]  # the species of other groups that feed it
    may_leave: bool  # whether a helper can work on it. A user's function stays where it is.
    is_taken: bool = False
    group: Group | None = None  # once it is done
    answer: Finding | Delivery | None = None

    @property
    def label(self) -> str:
        return "+".join(self.names)


class Team:
    """A team works on all groups of one run."""

    def __init__(self, site: Site, request: RunRequest, status: Status) -> None:
        self._site = site
        self._request = request
        self._status = status
        network = request.network
        functions = [step for step in network.steps if not isinstance(step.function, Instantaneous)]
        # Only a network without a user's function is sure to survive the way to a helper.
        self._portable_network = read_network(None, site) if functions else network
        self._assignments = [
            _Assignment(
                names=names,
                parents=Reacting(network).parents(names),
                may_leave=not any(step.species[0] in names for step in functions),
            )
            for names in network.groups(list(site.simulation.models))
        ]
        self._helper_bytes = _HELPER_BYTES + _CELL_BYTES * site.grid.n_cells

        # This guards the assignments and all that follows.
        self._changed = threading.Condition()
        self._ledgers: Ledgers = {}
        self._run_bytes: dict[Helper | None, float] = {None: 0.0}  # None is the main process.
        self._refusal: ValueError | None = None
        self._is_over = False

    def work(self, n_cores: int) -> list[tuple[Group, Finding | None]]:
        """Return each group with its finding. A parent's group comes before its product's."""
        with self._status.shown(), self._helping(self._n_helpers(n_cores)):
            while assignment := self._next_for(None):
                group = self._job(assignment).group(self._site, self._request)
                finding = work_on(group, _Reporter(self, assignment.label, None))
                self._finish(assignment, None, group, finding, group.reacting.ledgers)
        findings = []
        for assignment in self._assignments:
            assert assignment.group
            answer = assignment.answer
            finding = answer.unpacked(assignment.group) if isinstance(answer, Delivery) else answer
            findings.append((assignment.group, finding))
        return findings

    def _n_helpers(self, n_cores: int) -> int:
        """Return how many helpers could be busy at once, as far as cores and memory allow."""
        parents = {name for entry in self._assignments for name in entry.parents}
        n_first = sum(not entry.parents for entry in self._assignments)
        n_last = sum(parents.isdisjoint(entry.names) for entry in self._assignments)
        n_wanted = min(max(n_first, n_last), n_cores) - 1
        if not n_wanted or not Helper.can_start():
            return 0
        # The other half of the memory is for the runs.
        return min(n_wanted, max(int(usable_memory() / 2 / self._helper_bytes), 0))

    # The assignments.

    def _next_for(self, helper: Helper | None) -> _Assignment | None:
        """Take the next group whose parents are done, or return None once all are done."""
        with self._changed:
            while not self._is_over and helper in self._run_bytes:
                self._raise_refusal(helper)
                done = {name for entry in self._assignments if entry.group for name in entry.names}
                if len(done) == len(self._site.species):
                    break
                ready = [
                    entry
                    for entry in self._assignments
                    if not entry.is_taken and done.issuperset(entry.parents)
                    if entry.may_leave or helper is None
                ]
                if ready:
                    assignment = min(ready, key=lambda entry: entry.may_leave)
                    assignment.is_taken = True
                    self._status.begin(assignment.label, "setting up", 1)
                    return assignment
                self._changed.wait(_LOOK)
        return None

    def _job(self, assignment: _Assignment) -> GroupJob:
        return GroupJob(
            assignment.names, {name: self._ledgers[name] for name in assignment.parents}
        )

    def _finish(
        self,
        assignment: _Assignment,
        helper: Helper | None,
        group: Group,
        answer: Finding | Delivery | None,
        ledgers: Ledgers,
    ) -> None:
        with self._changed:
            assignment.group = group
            assignment.answer = answer
            self._ledgers = ledgers | self._ledgers
            if helper in self._run_bytes:
                self._run_bytes[helper] = 0.0
            self._status.end(assignment.label)
            self._changed.notify_all()

    def _raise_refusal(self, helper: Helper | None) -> None:
        """Raise the error with which a helper has refused its job, but only in the main process."""
        if self._refusal and helper is None:
            raise self._refusal

    # The helpers.

    @contextmanager
    def _helping(self, n_helpers: int) -> Iterator[None]:
        """Let some helpers work, each led by a thread. All have ended after the block."""
        with ExitStack() as stack:
            briefing = None
            if n_helpers:
                # Without room for the file, or with a probe of the user's own class, we work alone.
                with suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
                    briefing = self._briefing(stack.enter_context(tempfile.TemporaryFile()))
            if briefing:
                stack.enter_context(briefing)
                for _ in range(n_helpers):
                    thread = threading.Thread(target=self._lead, args=[briefing], daemon=True)
                    thread.start()
                    stack.callback(thread.join)
                    stack.callback(self._disband)
            yield

    def _briefing(self, file: IO[bytes]) -> mmap.mmap:
        request = self._request._replace(network=self._portable_network)
        write_briefing(file, self._site, request)
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    def _disband(self) -> None:
        with self._changed:
            self._is_over = True
            for helper in filter(None, list(self._run_bytes)):
                self._dismiss(helper)

    def _dismiss(self, helper: Helper) -> None:
        with self._changed:
            self._run_bytes.pop(helper, None)
            helper.stop()
            self._changed.notify_all()

    def _lead(self, briefing: mmap.mmap) -> None:
        """Start a helper, and give it jobs until there are no more or it has ended."""
        with suppress(OSError, EOFError, pickle.UnpicklingError), ExitStack() as stack:
            with self._changed:
                if self._changed.wait_for(lambda: self._is_over, _HEAD_START):
                    return
                helper = Helper()
                self._run_bytes[helper] = 0.0
            stack.callback(helper.close)
            stack.callback(self._dismiss, helper)
            helper.brief(briefing)
            while assignment := self._next_for(helper):
                self._delegate(assignment, helper)

    def _delegate(self, assignment: _Assignment, helper: Helper) -> None:
        job = self._job(assignment)
        try:
            answer = helper.do(job, _Reporter(self, assignment.label, helper))
            if isinstance(answer, ValueError):
                self._refusal = answer
                return
            group = job.group(self._site, self._request)
            self._finish(assignment, helper, group, answer, answer.ledgers)
        except BaseException:
            self._take_back(assignment, helper)
            raise

    def _take_back(self, assignment: _Assignment, helper: Helper) -> None:
        """Leave to the main process a group whose helper has ended."""
        with self._changed:
            self._status.end(assignment.label)
            assignment.is_taken = False
            assignment.may_leave = False
            # Ctrl-C reaches a helper at the same time as the main process, and needs no note.
            cause = "Its process has ended" if helper in self._run_bytes else "Memory is short"
            is_over = self._changed.wait_for(lambda: self._is_over, _LOOK)
            if assignment.group or not is_over:
                self._status.say(f"Note: {assignment.label} will start again later. {cause}.")

    def _reserve(self, helper: Helper | None, n_bytes: float) -> None:
        """Note the memory of a run that begins. Dismiss helpers until all runs fit."""
        with self._changed:
            if helper in self._run_bytes:
                self._run_bytes[helper] = n_bytes
            while helpers := list(filter(None, self._run_bytes)):
                needed = sum(self._run_bytes.values()) + len(helpers) * self._helper_bytes
                if needed <= usable_memory():
                    break
                self._dismiss(helper if helper and helper in helpers else helpers[-1])


class _Reporter(RunProgress):
    """A reporter takes the progress of one group, in the main process or from a helper."""

    def __init__(self, team: Team, label: str, helper: Helper | None) -> None:
        self._team = team
        self._label = label
        self._helper = helper

    def say(self, text: str) -> None:
        self._team._status.say(text)

    def begin(self, stage: str, n_steps: int, memory: float) -> None:
        self._team._reserve(self._helper, memory)
        self._team._status.begin(self._label, stage, n_steps)

    def tick(self, n_steps: float) -> None:
        self._team._raise_refusal(self._helper)
        self._team._status.tick(self._label, n_steps)
