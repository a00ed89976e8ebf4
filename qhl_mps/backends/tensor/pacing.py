"""The time steps that TDVP takes for a given `dt`."""


def mean_interval(dt: float, strength: float) -> float:
    """Of one sweep. A step of `dt` is a sweep there and back, and strong couplings get more of them."""
    return 1 / max(2 / dt, 3.5 * strength)


def midpoint_step(dt: float, interval: float) -> float:
    """On the infinite chain. It makes the midpoint rule about as accurate as a finite chain's sweeps."""
    return min(dt / 14, interval / 3)
