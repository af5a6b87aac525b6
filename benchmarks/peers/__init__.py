"""Independent solvers that the benchmark suite times. None imports JAX or natloco_jax.

`auto`, `heyoka_shooting` and `scipy_shooting` share one interface: `missing()`, `version()`,
`prepare(jobs, multipliers=..., workers=...)` for a solver that can be run repeatedly, and
`sweep(...)`, which prepares it and runs it once. `auto_driven`, `heyoka_driven` and
`scipy_settling` prepare driven jobs in the same way. The data types are in `problem`.
`auto_atlas` and `heyoka_atlas` prepare the atlas of `backbones`.
"""
