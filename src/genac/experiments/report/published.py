"""The test NLLs that the paper prints in its three tables."""

import math

METHODS = ("acnet", "mle", "cvm", "gan")
# The paper trains on this many rows of a known copula.
TRAIN_ROWS = 2000

# As printed in the paper, by data and dimension: the truth's or best family's NLL, then METHODS.
PUBLISHED: dict[tuple[str, int], tuple[float | None, ...]] = {
    ("clayton 5", 2): (-0.94, -0.92, -0.89, -0.86, -0.89),
    ("frank 15", 2): (-0.90, -0.88, -0.89, -0.86, -0.89),
    ("joe 3", 2): (-0.51, -0.49, -0.48, -0.35, -0.47),
    ("boston", 2): (-0.30, -0.27, -0.29, -0.30, -0.28),
    ("intc_msft", 2): (-0.19, -0.20, -0.16, -0.15, -0.17),
    ("goog_fb", 2): (-0.93, -0.96, -0.95, -0.92, -0.94),
    ("clayton 5", 10): (-10.6, None, -10.4),
    ("clayton 5", 20): (-23.2, None, -22.8),
    ("frank 15", 10): (-10.4, None, -10.4),
    ("frank 15", 20): (-23.1, None, -23.1),
    ("joe 3", 10): (-5.4, None, -5.3),
    ("joe 3", 20): (-12.2, None, -12.0),
}


def published_nll(data: str, dim: int, method: str) -> float:
    """Return the paper's NLL for one of `METHODS`, "truth" or "best_fit"; NaN if it has none."""
    values = dict(zip(("truth", *METHODS), PUBLISHED.get((data, dim), ()), strict=False))
    return values.get("truth" if method == "best_fit" else method) or math.nan
