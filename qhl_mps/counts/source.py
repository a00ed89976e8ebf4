"""The rows of a result that is fitted to counts."""

from collections.abc import Sequence
from typing import Any

from ..backends.interface import Simulator
from ..common.arrays import Array
from ..common.errors import warn
from ..learning.optimise.fit import Point
from ..learning.problem import Problem
from ..learning.selection.terms import missing_beside
from ..learning.source import Judgement, Row, Source
from ..operators.ansatz import place_terms
from ..protocols.trajectory import Step
from .batches import MANY_SETTINGS, Batch, Batches, noiseless_states
from .comparison import Comparison
from .evidence import CountsEvidence, all_counts, early_counts
from .flips import FlipModel
from .further_terms import CountsMinimum
from .likelihood import Likelihood
from .lindblad import CHANNELS
from .memory import bytes_for_counts
from .misfit import pooled
from .models import noisy_model, stiffness_of
from .observables import observable_labels
from .readout import MISREADS
from .verdict import Verdict, start_finding


class ShotSource(Source):
    def __init__(self, problem: Problem, simulator: Simulator) -> None:
        super().__init__(problem, simulator)
        self.batches = Batches(problem, simulator)
        self.has_device_noise = problem.options.noise == "device"
        self.labels["observable"] = observable_labels(simulator.chain)
        if self.has_device_noise:
            self.labels |= {"qubit": range(simulator.chain.length), "misread": MISREADS, "channel": CHANNELS}
        self._latest: dict[tuple[int, ...], CountsEvidence] = {}  # that of the latest fit, by its steps
        self._start: Comparison | None = None
        self._topics: set[str] = set()  # of the findings
        self._why_unfaithful = ""

    early_evidence = staticmethod(early_counts)
    evidence_for_terms = staticmethod(all_counts)
    bytes_beside_states = staticmethod(bytes_for_counts)

    def evidence(self, steps: Sequence[Step]) -> CountsEvidence:
        """Of these steps and the start."""
        key = tuple(step.index for step in steps)
        if key not in self._latest:
            later = [batch for step in steps for batch in self.batches.at(step.index, step.time)]
            self._latest = {key: CountsEvidence(self.problem, self.simulator, [*self.batches.at(0, 0.0), *later])}
        return self._latest[key]

    def _report(self, findings: dict[str, str]) -> None:
        """Each topic once."""
        for topic, finding in findings.items():
            if topic not in self._topics:
                self._topics.add(topic)
                self.findings.append(finding)
                warn(finding)

    def follow(self, step: Step) -> None:
        """Counts at time 0 test the initial state, with a noise that is fitted to them alone."""
        if step.index == 0 and (batches := self.batches.at(0, 0.0)):
            centre = self.problem.centre
            model = noisy_model(self.problem, self.simulator, self.ansatz, batches, centre)
            noise = model.adjusted(centre, model.pure_vectors(centre)).noise
            self._start = Comparison(model, centre, model.states(centre), noise)
            if not self._start.explains(0):
                self._report(start_finding(self._start))

    def observe(self, step: Step) -> Row:
        """The trajectory's states are those of the nominal model. Without a fit, the only noise is flips."""
        batches = self.batches.at(step.index, step.time)
        if step.index == 0:
            magnetization = self.simulator.magnetization(step.state)
            row: Row = {"learned_magnetization": magnetization, "target_loss": 0.0}
            if self._start is not None:
                row = self._start.row(0) | {"loss": 0.0, "faithful": self._start.explains(0)}
                row["target_loss"] = self._start.misfit(0).excess
            return row | {"target_magnetization": row["learned_magnetization"]}
        model, target = FlipModel(self.simulator, self.ansatz, batches), self.problem.target
        states = [self._nominal_state(batch, step) for batch in batches]
        flips = model.adjusted(target, model.vectors_of(states, model.windows)).noise
        nominal = Comparison(model, target, states, flips).row(step.index)
        row = {name: nominal[name] for name in ("measured", "measured_error", "magnetization")}
        return row | {"target_loss": nominal["loss"], "target_magnetization": nominal["learned_magnetization"]}

    def _nominal_state(self, batch: Batch, step: Step) -> Any:
        if not batch.start:
            return step.state
        target = place_terms(self.simulator.chain, self.problem.experiment.model.terms)
        return noiseless_states(self.simulator, target, [batch])[0]

    def judge(self, steps: Sequence[Step], best: Point) -> Judgement:
        model = self.evidence(steps).fitted_model
        verdict = Verdict(self.problem, model, best.parameters, stiffness_of(self.problem, model))
        rows = [verdict.row(step.index) for step in steps]
        self._report(verdict.findings())
        is_basis_in_question = self.problem.selection is None and "terms" not in self._topics
        if is_basis_in_question and (missing := missing_beside(CountsMinimum(self.problem, model, best.parameters))):
            self._report({"terms": missing})
        if not (self._why_unfaithful or all(row["faithful"] for row in rows)):
            self._why_unfaithful = verdict.why_unfaithful()
        hamiltonian = model.ansatz.at(best.parameters)

        def states_with(only: str | None) -> list[Any]:
            return noiseless_states(self.simulator.refined(only) or self.simulator, hamiltonian, model.batches)

        return Judgement(lambda: rows, self.simulator, states_with)

    def held_out(self, last: Step, parameters: Array) -> tuple[None, str]:
        batches = [batch for batch in self.batches.at(last.index, last.time) if batch.held.shots]
        if not batches:
            return None, "there are too few shots to spare any"
        model = FlipModel(self.simulator, self.ansatz, batches)
        nominal = model.vectors_of([self._nominal_state(batch, last) for batch in batches], model.windows)
        misfits = []
        for batch, vectors in zip(batches, nominal, strict=True):
            likelihood = Likelihood(batch.held, model.windows)
            misfits.append(likelihood.misfit(likelihood.with_best_flip(vectors)))
        spread = pooled(misfits).spread  # nearly the same for any model
        kind = "settings" if len(batches[0].held.rotations) >= MANY_SETTINGS else "shots"
        return None, f"a tenth of the {kind}, whose shot noise alone can give {spread:.0e}"

    def why_unfaithful(self, row: Row) -> str:
        noise = "the usual noise" if self.has_device_noise else "bit flips"
        other = "The device's noise may be of another kind" if self.has_device_noise else 'Or try noise = "device"'
        detail = self._why_unfaithful or f"here chi-squared is {row['chi_squared']:.3g} times that of shot noise"
        return (
            f"no Hamiltonian of this basis, with {noise}, explains the counts ({detail}). Check the bit order, the "
            f"initial state and the times; then try more terms, or earlier times only. {other}"
        )
