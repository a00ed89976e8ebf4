"""The environments of an MPO on one side of a uniform MPS."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....common.arrays import Array
from ..environments import extend, transfer
from ..growth import channel_strengths
from ..kernels import SiteOperator, sparse_operator
from .fixed_points import Report, geometric_sum


class _Stage(NamedTuple):
    """Part of an MPO tensor: the channels `targets` after `site`, which depend only on `sources` before it."""

    site: int
    sources: Array
    targets: Array
    operator: SiteOperator


class HalfChain:
    """For an MPO and isometries that run towards the centre, from channel `start` to channel `end`."""

    def __init__(
        self, mpo: Sequence[Array], start: int, end: int, tolerance: float, dtype: type, report: Report
    ) -> None:
        self.start, self.end, self.tolerance, self.dtype, self.report = start, end, tolerance, dtype, report
        self.channels = [len(tensor) for tensor in mpo]
        self.operators = [sparse_operator(tensor, dtype) for tensor in mpo]
        repeats = max(self.channels) // len(mpo) + 1  # no word is longer than the number of channels
        self.strengths = channel_strengths(list(mpo) * (repeats + 1), start, end)[: len(mpo)]
        self.sums: tuple[Array, Array] | None = None  # the last two, from which the next is extrapolated
        # A word is finite, so the channels can be filled in order, each once. Only the last sums all cells.
        links = [np.abs(tensor).sum(axis=(2, 3)) for tensor in mpo]
        known = [np.isin(np.arange(count), [start, end]) for count in self.channels]
        self.stages: list[_Stage] = []
        while not all(map(np.all, known)):
            for site in range(len(mpo)):
                after = known[(site + 1) % len(mpo)]
                ready = np.flatnonzero(~after & ~links[site][~known[site]].any(axis=0))
                if len(ready):
                    self.stages.append(self._stage(site, mpo[site], ready))
                    after[ready] = True
        self.closings = [self._stage(site, tensor, np.array([end])) for site, tensor in enumerate(mpo)]

    def _stage(self, site: int, tensor: Array, targets: Array) -> _Stage:
        feeds = np.abs(tensor[:, targets]).sum(axis=(1, 2, 3)) > 0
        feeds[self.end] = False
        feeds[self.start] |= not feeds.any()  # the kernels need at least one channel
        return _Stage(site, np.flatnonzero(feeds), targets, sparse_operator(tensor[feeds][:, targets], self.dtype))

    def environments(self, isometries: Sequence[Array], bond: Array) -> list[Array]:
        """One before each site. `bond` is the Schmidt matrix before the first, with this side's leg first."""
        found: list[Array] = [
            np.zeros((len(a), count, len(a)), self.dtype) for a, count in zip(isometries, self.channels, strict=True)
        ]
        for environment in found:
            environment[:, self.start] = np.eye(len(environment))

        def run(stage: _Stage) -> Array:
            tensor = isometries[stage.site]
            return extend(found[stage.site].take(stage.sources, axis=1), tensor, tensor, stage.operator)

        for stage in self.stages:
            found[(stage.site + 1) % len(found)][:, stage.targets] = run(stage)
        closed = [run(stage)[:, 0] for stage in self.closings]
        source = closed[0]
        for tensor, term in zip(isometries[1:], closed[1:], strict=True):
            source = transfer(source, tensor, tensor) + term
        total = self._sum_over_cells(source, isometries, bond @ bond.conj().T)
        for site, environment in enumerate(found):
            environment[:, self.end] = total
            if site + 1 < len(found):
                total = transfer(total, isometries[site], isometries[site]) + closed[site]
        return found

    def _sum_over_cells(self, source: Array, isometries: Sequence[Array], weights: Array) -> Array:
        before, last = self.sums if self.sums and self.sums[1].shape == source.shape else (source, source)
        total = geometric_sum(
            source.astype(self.dtype), isometries, weights, 2 * last - before, self.tolerance, self.report
        )
        self.sums = total if last is source else last, total
        return total
