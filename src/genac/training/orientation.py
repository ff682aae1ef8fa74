"""Which columns to reverse, since a frailty can only make columns rise together."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from genac.errors import warn

# A negative tau closer to zero than this is not worth a warning.
NOTABLE_TAU = 0.05


def agreeing_flips(taus: np.ndarray) -> np.ndarray:
    """Flips under which the taus sum to the most. Their complement does as well."""
    between = taus - np.eye(len(taus))
    signs = np.where(np.linalg.eigh(between)[1][:, -1] < 0, -1.0, 1.0)
    # The leading eigenvector says little about columns that are tied only to each other.
    while (support := signs * (between @ signs)).min() < -1e-9:
        signs[support.argmin()] *= -1
    flips = signs != signs[0]
    return ~flips if flips.mean() > 0.5 else flips


def flipped_taus(taus: np.ndarray, flips: np.ndarray) -> np.ndarray:
    signs = np.where(flips, -1, 1)
    return taus * np.outer(signs, signs)


def warn_of_disagreement(taus: np.ndarray, rows: int, names: Sequence, chosen: bool) -> None:
    """`taus` are those after the flips, which genac has `chosen` or was given."""
    noise = -ndtri(0.01 / taus.size) * (4 / 9 / rows) ** 0.5
    if taus.min() < -max(noise, NOTABLE_TAU):
        first, second = (names[int(j)] for j in np.unravel_index(taus.argmin(), taus.shape))
        lead = "No flips make all pairs agree" if chosen else "The pairs disagree under these flips"
        warn(
            f"{lead}: {first!r} and {second!r} are left with a tau of {taus.min():.2f}, and the "
            "model cannot go below 0." + ("" if chosen else " Let genac choose: flips=auto.")
        )
