"""Which model the evidence asks for, decided before the real fits."""
