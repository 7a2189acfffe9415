"""sagdb beside its baselines and peers, as ratios within one run. Run `python -m benchmarks`."""
