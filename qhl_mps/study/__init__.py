"""Run files, presets, checkpointed runs, sweeps and the cross-check."""
