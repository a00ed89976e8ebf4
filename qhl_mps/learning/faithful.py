"""Whether H_eff describes what it was fitted to. Every source asks here."""

from .options import LearnOptions


def is_faithful(loss: float, options: LearnOptions, passes_its_test: bool = True) -> bool:
    """The loss must be within the limit. Two kinds of evidence have a sharper test of their own as well.

    A step's Hamiltonian must leave little of the Trotter error (`Miss.is_small`), and a fit to counts must leave no
    more than shot noise does (`Comparison.explains`).
    """
    return bool(loss <= options.loss_limit and passes_its_test)
