"""A loss that brings its own gradient, as a function that jax can differentiate and compile."""

from collections.abc import Callable
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from ..common.arrays import Array
from ..common.threads import limited_blas
from .interface import Evaluate


def with_reverse_rule(evaluate: Evaluate) -> Callable[[Any], Any]:
    def packed(point: Array) -> Array:
        """The loss, followed by the gradient."""
        with limited_blas():
            found = evaluate(point.astype(float))
        return np.append(found.loss, found.gradient).astype(point.dtype)

    # jax would take what comes back from a callback for a constant, and so give second derivatives of zero.
    traced = jax.custom_jvp(lambda point: _call_back(packed, point))
    traced.defjvp(_refuse_second_derivatives)

    def forward(point: Any) -> tuple[Any, Any]:
        # Outside a trace, a direct call compiles nothing, and lets errors and Ctrl-C through as they are.
        both: Any = traced(point) if isinstance(point, jax.core.Tracer) else packed(np.asarray(point))
        return jnp.asarray(both[0]), both[1:]

    loss = jax.custom_vjp(lambda point: forward(point)[0])
    loss.defvjp(forward, lambda gradient, cotangent: (cotangent * gradient,))
    return loss


def _refuse_second_derivatives(primals: Any, tangents: Any) -> NoReturn:
    raise TypeError("differentiable_loss has no second derivatives; take finite differences of its gradient")


def _call_back(packed: Callable[[Array], Array], point: Any) -> Any:
    """Numbers cross as 32-bit words: jax may call back on another thread, where double precision is off."""
    dtype = point.dtype
    words = jax.lax.bitcast_convert_type(point, jnp.uint32)
    shape = (len(point) + 1, *words.shape[1:])
    answer = jax.pure_callback(
        lambda bits: packed(np.array(bits).ravel().view(dtype)).view(np.uint32).reshape(shape),
        jax.ShapeDtypeStruct(shape, jnp.uint32),
        words,
        vmap_method="sequential",
    )
    return jax.lax.bitcast_convert_type(answer, dtype)
