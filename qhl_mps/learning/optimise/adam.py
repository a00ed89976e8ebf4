"""The paper's optimiser."""

from typing import Any

import jax
import optax

_ADAM = optax.adam(1e-5, b1=0.9, b2=0.99, eps=1e-8)  # the paper's recipe, for couplings of about 1
_COMPILED = optax.GradientTransformation(_ADAM.init, jax.jit(_ADAM.update))


def adam(energy_unit: float) -> optax.GradientTransformationExtraArgs:
    """In double precision, whatever the user's jax is set to."""
    scaled = optax.chain(optax.scale(energy_unit), _COMPILED, optax.scale(energy_unit))

    def init(params: Any) -> Any:
        with jax.enable_x64(True):
            return scaled.init(params)

    def update(updates: Any, state: Any, params: Any = None, **extra_args: Any) -> tuple[Any, Any]:
        with jax.enable_x64(True):
            return scaled.update(updates, state, params, **extra_args)

    return optax.GradientTransformationExtraArgs(init, update)
