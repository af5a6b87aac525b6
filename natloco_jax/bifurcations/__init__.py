"""Where gaits are born, die and lose their stability.

`multipliers`, `path`, `detection` and `switching` work on any `PeriodicProblem`. The rest applies
them to gaits.
"""
