"""The memory that a fit to counts needs, beside that of its evolutions."""

from ..learning.problem import Problem
from ..protocols.shots import Shots, at_all_times

_SQUARE_MATRICES = 12  # of all parameters, that the error bars hold at once
_FELT_SITES = 20  # a window feels the coefficients of about so many sites
_NOISE_SLOPES = 5 + 2 * 4  # the channels, and a window's readout errors
_LARGE_PATCH = 8  # sites
_MATRICES_BY_TIME = 20  # of a patch, kept for the way back: about five doses, on two threads


def bytes_for_counts(problem: Problem) -> float:
    assert isinstance(problem.experiment.rule, Shots)
    sites, terms = problem.experiment.model.chain.length, len(problem.target)
    width = min(problem.options.window or 1, sites)
    batches = [batch for part in at_all_times(problem.experiment.rule) for batch in part.by_start().values()]
    felt = terms * min(1, _FELT_SITES / problem.basis.unit_cell) + _NOISE_SLOPES
    cells = [sites * batch.most_groups(width) * 2**width for batch in batches]

    matrices = _SQUARE_MATRICES * (terms + 2 * sites) ** 2
    responses = 3 * len(batches) * sites * felt * 4**width  # the Pauli vectors' slopes, and two copies
    tables = 3 * sum(cells) + max(cells) * felt  # the cells' slopes are held for one batch at a time
    if problem.options.noise == "flips":
        return 8 * (matrices + responses + tables)
    at_the_starts = len({batch.starts[:1] for batch in batches}) * sites
    for_the_gradient = _MATRICES_BY_TIME * len(batches)
    patch = 16 * 4 ** min(sites, _LARGE_PATCH)
    return 8 * (matrices + responses + tables) + (at_the_starts + for_the_gradient) * patch
