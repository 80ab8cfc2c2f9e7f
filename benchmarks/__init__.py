"""Each case runs beside its baseline, and only the ratio counts. Run them with `python -m benchmarks [CASE...]`."""
