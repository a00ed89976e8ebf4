"""Qiskit and the OpenQASM parser are imported on first use, so that other work need not wait for them."""

import importlib
from typing import Any

from ..common.errors import InputError


def import_late(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this needs {module.partition('.')[0]}, which cannot be imported; install qhl_mps again"
        ) from None


def import_qiskit(module: str) -> Any:
    return import_late(f"qiskit.{module}")
