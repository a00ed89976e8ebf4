"""Snapshots: an outside algorithm's states, without the steps that led to them."""

from ...protocols.external import Snapshots
from .base import ListedFiles


class SnapshotInput(ListedFiles):
    rules = (Snapshots,)
    noun = "snapshots"
    can_be_replayed = False
