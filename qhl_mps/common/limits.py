"""Sizes past which input is refused before anything is allocated."""

from .errors import InputError

SITES = 100_000
CIRCUIT_QUBITS = 20_000  # that have gates, where the steps are to be found
EXACT_SITES = 24
SUPPORT = 8
EDGE_SUPPORT = 5
STRING_LENGTH = 64
STRING_WEIGHT = 10
TERMS = 50_000  # that a support may generate
LISTED_TERMS = 1_000_000
BOND = 4096
STEPS = 100_000
TRIAL_STEPS = 10_000
TIME = 1e30  # wide enough for any unit; what counts is PHASE
COUPLING = 1e30
PHASE = 1e11  # a coupling times a time
STATES = 1000
WINDOW = 6
SAMPLED_BITS = 2 * 10**9
GATES = 1_000_000
SWEEPS = 10_000_000
SWEEP_POINTS = 10_000
RUN_FILE_BYTES = 4 * 2**20
TEXT_FILE_BYTES = 64 * 2**20
ARRAY_FILE_BYTES = 8 * 2**30


def require_at_most(setting: str, value: float, limit: float, unit: str = "") -> None:
    if value > limit:
        raise InputError(f"{setting}: {value:,.10g}{unit} is past the limit of {limit:,.10g}{unit}")
