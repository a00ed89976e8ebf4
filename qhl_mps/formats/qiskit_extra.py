"""Qiskit and the OpenQASM parser are optional, and imported on first use."""

import importlib
from typing import Any

from ..common.errors import InputError


def import_extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError('this needs Qiskit; install the extra from a checkout with: pip install ".[qiskit]"') from None


def import_qiskit(module: str) -> Any:
    return import_extra(f"qiskit.{module}")
