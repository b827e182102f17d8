"""The numbers: from a checked cohort and a protocol to estimates, intervals and diagnostics.

Its packages are the stages, and each may use those before it: `cohort`, `clones`, `models`, `weights`,
`estimate`, `intervals` and `regression`, `run`, then `tables` and `diagnostics`. `missing_cause` is the
estimator for one row per person. `kernels` holds the compiled loops of them all. The engine writes no prose
but refusals, and may use `protocol` and `base`.
"""
