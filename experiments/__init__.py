"""The paper's tables and figures, and the design studies. `python -m experiments` runs them all."""
