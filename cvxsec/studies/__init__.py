"""Questions that take many solves: regions, orders, baselines, schedules and sweeps."""
