"""Columns that others determine: exact copies in rank, near copies, and totals.

A copula has no density along such a rule. A copy is refused, a near copy is blurred within its
ranks, and a total is named so that `risk` does not count it twice.
"""

import re
from collections.abc import Sequence

import numpy as np

from genac.advice import as_key
from genac.copula.intervals import Intervals, ranks
from genac.errors import InputError, listing, warn
from genac.tables.margins.base import decimals_of
from genac.tables.table import Name, Table

# In fewer rows, strongly dependent columns can have the same ranks by chance.
ROWS_TO_TELL_A_COPY = 50
# In a shorter table, two columns are still copies if this many different values lie on a line.
VALUES_ON_A_LINE = 10
# Two columns with a stronger rank correlation than this are near copies.
NEAR_CORRELATION = 0.995
# Two columns are near copies, too, if they lie within two ranks in more than this share of rows.
NEAR_SHARE = 0.25
# Near copies are sought in evenly spaced rows, no more than this many.
ROWS_SEARCHED_FOR_COPIES = 5000
# No more than about this share of the rows is left out for breaking a near copy.
BREAKING_SHARE = 0.01
# A row breaks a near copy if its two ranks differ this many times as much as any usual row's do.
BREAKING_GAPS = 10
# Totals are sought in evenly spaced rows, no more than this many.
ROWS_SEARCHED_FOR_TOTALS = 2000
# Totals are not sought in a table of more columns than this.
COLUMNS_SEARCHED_FOR_TOTALS = 500
# The share of rows in which a sum must hold, so that a few typing errors do not hide it.
TOTAL_HOLDS = 0.95
DERIVED_NAME = re.compile(r"(?i)total|sum|gesamt|overall|\ball\b|net|diff|profit|balance|spread")

NearCopy = tuple[int, int, float]  # a column, the one that it repeats, and -1 for a mirror image


def check_copies(table: Table, margins: str) -> None:
    """Refuse columns whose ranks repeat or mirror another's, and name the columns that would do."""
    values, names = table.values.to_numpy(), table.values.columns.tolist()
    seen: dict[int, int] = {}
    copies, by_chance = {}, []
    for j, u in enumerate((ranks(values) if margins == "ranks" else values).T):
        sides = table.sides[:, j]
        for key, kind in ((_key(u, sides), "identical"), (_key(1 - u, -sides), "mirror images")):
            if key in seen:
                pair = f"{names[seen[key]]!r} and {names[j]!r} are {kind}"
                if _is_copy(values[:, [seen[key], j]]):
                    copies[j] = pair
                else:
                    by_chance.append(pair)
        seen.setdefault(_key(u, sides), j)
    if copies:
        kept = [name for j, name in enumerate(names) if j not in copies]
        remedy = f"Leave the repeats out: {as_key('data.columns', kept)} (in Python, columns=)."
        raise InputError(
            f"Columns {'; '.join(copies.values())}, at least in their ranks, so one repeats the "
            f"other. {remedy if kept[1:] else 'That leaves one column, and a copula needs two.'}"
        )
    if by_chance:
        warn(
            f"Columns {by_chance[0]} in their ranks. With so few rows that may be chance; if one "
            "is computed from the other, leave it out."
        )


def blur_near_copies(cells: Intervals, names: Sequence[Name]) -> Intervals:
    """Return ranked rows, with each rank of a near copy drawn uniformly within its step of 1/n.

    Equal ranks lie exactly on the diagonal, where a density can grow without bound, and a fit would
    give up every other pair for that. A rank locates a value no better than its step. The odd row
    that breaks such a copy is left out, with a warning.
    """
    if len(cells) < ROWS_TO_TELL_A_COPY or not (pairs := _near_copies(cells)):
        return cells
    is_near = np.isin(np.arange(cells.dim), [pair[0] for pair in pairs])
    cells = cells[~_breaking_rows(cells.middle, pairs, names)].shuffled()
    steps = np.where(is_near, 1 / ((~np.isnan(cells.lower)).sum(0) + 1), 0.0)
    moves = (np.random.default_rng(0).random(cells.lower.shape) - 0.5) * steps
    moves[cells.wide] = 0.0
    # Toward the middle or away from it, so that negating a column changes nothing.
    moves *= np.where(cells.middle < 0.5, -1, 1)
    # No rank may move all the way to 0 or 1.
    room = np.nan_to_num(np.minimum(cells.lower, 1 - cells.upper)) * 0.75
    moves = moves.clip(-room, room)
    return Intervals(cells.lower + moves, cells.upper + moves)


def find_totals(table: Table) -> list[int]:
    """Return the columns that are sums or differences of others, and warn of each.

    A QR factorisation shows which columns the earlier ones explain. Their regression coefficients
    must then be -1, 0 or 1, and leave no more than the rounding of the values.
    """
    frame, names = table.values, table.values.columns.tolist()
    complete = frame.dropna()
    # A spreadsheet's SUM takes an empty cell for 0.
    x = (complete if len(complete) > 2 * len(names) + 10 else frame.fillna(0.0)).to_numpy()
    x = x[:: 1 + len(x) // ROWS_SEARCHED_FOR_TOTALS]
    # With hardly more rows than columns, any column is a combination of the others.
    most_columns = min(COLUMNS_SEARCHED_FOR_TOTALS, len(x) - 5)
    if not 3 <= len(names) <= most_columns or np.abs(x).max() > 1e100:
        return []
    unexplained = np.abs(np.diagonal(np.linalg.qr(x, mode="r"))) / len(x) ** 0.5
    free: list[int] = []
    totals = []
    for j in (j for j, name in enumerate(names) if name not in table.categories):
        signs = _relation(x, free, j) if unexplained[j] < 0.5 * x[:, j].std() else {}
        free.append(j)
        if signs:
            totals.append(total := _derived(signs, x, names))
            free.remove(total)
            _warn_of_total(total, signs, names)
    return sorted(totals)


def _is_copy(pair: np.ndarray) -> bool:
    """Return whether two columns of equal ranks are too long, or too straight, for chance."""
    pair = pair[~np.isnan(pair[:, 0])]
    if len(pair) >= ROWS_TO_TELL_A_COPY:
        return True
    unit = (pair - pair.min(0)) / np.ptp(pair, axis=0).clip(1e-300)
    error = min(np.abs(unit[:, 0] - other).max() for other in (unit[:, 1], 1 - unit[:, 1]))
    return len(np.unique(pair[:, 0])) >= VALUES_ON_A_LINE and error < 1e-9


def _key(u: np.ndarray, sides: np.ndarray) -> int:
    """Return a hash of a column's ranks and censoring, which its copies share."""
    # Single precision hides the rounding of 1 - u.
    return hash(np.nan_to_num(u, nan=-1.0).astype(np.float32).tobytes() + sides.tobytes())


def _breaking_rows(u: np.ndarray, pairs: list[NearCopy], names: Sequence[Name]) -> np.ndarray:
    """Return a mask of the very few rows that lie far from a near copy's diagonal.

    Only a frailty with an extreme tail could give them any density. All columns share the frailty,
    so those few rows would distort the dependence of every other pair.
    """
    breaks = np.zeros(len(u), bool)
    broken: list[Name] = []
    for j, original, sign in pairs:
        gaps = np.nan_to_num(np.abs(u[:, j] - 0.5 - sign * (u[:, original] - 0.5)))
        usual = np.sort(gaps)[-2 - int(BREAKING_SHARE * len(u))]
        if (is_far := gaps > BREAKING_GAPS * max(usual, 1 / len(u))).any():
            breaks |= is_far
            broken = broken or [names[j], names[original]]
    if broken:
        warn(
            f"Columns {broken[0]!r} and {broken[1]!r} repeat each other but for a few rows. The "
            f"copula is fitted without those ({breaks.sum():,} of {len(u):,}), and will not draw "
            "their like. Check them for errors, or leave one of the columns out.",
            kind=("near copies", *broken),
        )
    return breaks


def _near_copies(cells: Intervals) -> list[NearCopy]:
    """Return the columns that nearly repeat, or mirror, their closest other column."""
    u = cells.middle[:: 1 + len(cells) // ROWS_SEARCHED_FOR_COPIES] - 0.5
    x = np.nan_to_num(u)
    squares = (x * x).T @ ~np.isnan(u)
    correlations = x.T @ x / np.sqrt(squares * squares.T).clip(min=1e-12)
    np.fill_diagonal(correlations, 0.0)
    closest = np.abs(correlations).argmax(1)
    strongest = correlations[np.arange(cells.dim), closest]
    is_close = np.abs(u - np.sign(strongest) * u[:, closest]) < 2 / len(cells)
    is_near = (np.abs(strongest) > NEAR_CORRELATION) | (is_close.mean(0) > NEAR_SHARE)
    return [(int(j), closest[j], np.sign(strongest[j])) for j in np.flatnonzero(is_near)]


def _relation(x: np.ndarray, free: list[int], column: int) -> dict[int, int]:
    """Return the sign of each column in a sum that is 0 and holds `column`; empty if none is."""
    if len(free) < 2:
        return {}
    rows = np.ones(len(x), bool)
    # The second regression leaves out the rows that the first found furthest off.
    for _ in range(2):
        weights = np.linalg.lstsq(x[rows][:, free], x[rows, column])[0]
        errors = np.abs(x[:, column] - x[:, free] @ weights)
        rows = errors <= np.quantile(errors, TOTAL_HOLDS)
    signs = {j: -int(w) for j, w in zip(free, weights.round(), strict=True) if w} | {column: 1}
    if len(signs) < 3 or max(map(abs, signs.values())) > 1:
        return {}
    terms = x[:, list(signs)] * list(signs.values())
    steps = [10.0**-d if (d := decimals_of(term)) is not None else 0.0 for term in terms.T]
    # Without a common rounding, allow what single precision and six printed digits lose.
    allowed = sum(steps) / 2 + 1e-5 * np.abs(terms).sum(1)
    misses = np.abs(terms.sum(1))
    # Among small counts, any sum would be within the rounding.
    holds = misses <= np.minimum(allowed, 0.25 * terms.std(0).max())
    is_telling = (np.abs(terms) > misses[:, None]).any(0).all()
    return signs if is_telling and holds[terms.any(1)].mean() >= TOTAL_HOLDS else {}


def _derived(signs: dict[int, int], x: np.ndarray, names: list[Name]) -> int:
    """Return the column of a relation that was most likely computed from the others."""
    values = list(signs.values())

    def evidence(j: int) -> tuple:
        is_sum_of_rest = values.count(signs[j]) == 1
        is_named = bool(DERIVED_NAME.search(str(names[j])))
        # Of a, b and a - b, each is the sum or difference of the others: the last is the likeliest,
        # unless the first is the sum of two that both stay positive.
        return is_named, is_sum_of_rest and (len(signs) > 3 or (x[:, list(signs)] >= 0).all()), j

    return max(signs, key=evidence)


def _warn_of_total(total: int, signs: dict[int, int], names: list[Name]) -> None:
    added, taken = (
        [names[j] for j in signs if j != total and signs[j] == sign]
        for sign in (-signs[total], signs[total])
    )
    rule = f"the sum of {listing(added)}" if added[1:] else listing(added)
    if not added:
        rule = f"minus the sum of {listing(taken)}"
    elif taken:
        rule += f" minus {listing(taken)}"
    warn(
        f"Column {names[total]!r} is {rule}. Samples do not keep that rule, and risk leaves the "
        "column out unless it is given a weight. It is better left out of the fit."
    )
