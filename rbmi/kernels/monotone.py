"""A multivariate normal as one regression per visit, fitted to data with dropout and gaps.

A subject is a row z = (x, y) of p = q + T numbers. The model is held as `rows` W (D, T, p), lower
triangular in y, with W z standard normal: row j is (-β, 1, 0, ...) / σ for the regression of visit
j on x and the earlier visits. That regression needs only the subjects who *reach* j, which is to
be observed at j or later. A *gap* is a missing value that the subject reaches.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rbmi.kernels import Array
from rbmi.kernels.linalg import (
    cholesky,
    diagonal,
    group_rows,
    invert_lower,
    solve_lower,
    solve_transposed,
    weighted_products,
)


def reached(observed: Array) -> Array:
    """(n, T): whether a subject is observed at this visit or a later one."""
    return np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1]


@dataclass(frozen=True)
class Monotone:
    """One arm's data, apart into the subjects without gaps and the g subjects with them."""

    data: Array  # (n, p), 0 where missing
    reach: Array  # (n, T)
    steady: Array  # positions of the subjects without gaps
    gappy: Array  # (g,) positions of the others, those who reach furthest first
    gaps: tuple[tuple[Array, Array], ...]  # by number of gaps k: places in `gappy`, columns (., k)

    @classmethod
    def of(cls, covariates: Array, outcome: Array) -> "Monotone":
        observed = ~np.isnan(outcome)
        reach = reached(observed)
        gap = reach & ~observed
        gappy = np.flatnonzero(gap.any(axis=1))
        gappy = gappy[np.argsort(-reach[gappy].sum(axis=1), kind="stable")]
        gaps = tuple(
            (part, covariates.shape[1] + np.nonzero(gap[gappy[part]])[1].reshape(len(part), -1))
            for part in group_rows(gap[gappy].sum(axis=1, keepdims=True))
        )
        data = np.column_stack([covariates, np.nan_to_num(outcome)])
        return cls(data, reach, np.flatnonzero(~gap.any(axis=1)), gappy, gaps)

    def steady_products(self, weights: Array | None = None) -> Array:
        """(D, T, p, p): at each visit, Σ w z z' over the subjects without gaps who reach it."""
        weights = np.ones((1, len(self.data))) if weights is None else weights
        members = (self.steady[there] for there in self.reach[self.steady].T)
        return np.stack([weighted_products(self.data[m], weights[:, m]) for m in members], axis=1)

    def gappy_products(self, filled: Array) -> Array:
        """(D, T, p, p): the same over the subjects with gaps, filled in as (D, g, p)."""
        draws, _, p = filled.shape
        counts = self.reach[self.gappy].sum(axis=0)
        products = np.empty((draws, len(counts), p, p))
        total, done = np.zeros((draws, p, p)), 0
        for j in reversed(range(len(counts))):
            if counts[j] > done:
                part = filled[:, done : counts[j]]
                total += part.mT @ part
                done = counts[j]
            products[:, j] = total
        return products

    def gap_moments(self, rows: Array) -> list[tuple[Array, Array]]:
        """For each group of `gaps`, their distribution given the subject's observed values.

        With A the gaps' columns of the rows that the subject reaches, the precision is A'A = L L'
        and the mean is -(A'A)⁻¹ A' W z. Returns L (D, ., k, k) and L' mean (D, ., k).
        """
        moments = []
        for part, columns in self.gaps:
            subjects = self.gappy[part]
            effect = rows.mT[:, columns] * self.reach[subjects, None, :]
            pull = np.einsum("dikt,dit->dik", effect, self.data[subjects] @ rows.mT)
            factor = cholesky(np.einsum("dikt,dilt->dikl", effect, effect))
            moments.append((factor, -solve_lower(factor, pull)))
        return moments

    def draw_gaps(self, rows: Array, rng: np.random.Generator) -> Array:
        """The imputation step of monotone data augmentation: (D, g, p) with the gaps drawn."""
        filled = np.tile(self.data[self.gappy], (len(rows), 1, 1))
        for (part, columns), (factor, mean) in zip(self.gaps, self.gap_moments(rows), strict=True):
            noise = rng.standard_normal(mean.shape)
            filled[:, part[:, None], columns] = solve_transposed(factor, mean + noise)
        return filled

    def expected_products(self, rows: Array, weights: Array) -> Array:
        """The E step: the expectation of `gappy_products`, with subjects weighted by (D, n)."""
        draws, visits, p = rows.shape
        filled = np.tile(self.data[self.gappy], (draws, 1, 1))
        spread = np.zeros((visits, p, p, draws))
        for (part, columns), (factor, mean) in zip(self.gaps, self.gap_moments(rows), strict=True):
            subjects = self.gappy[part]
            filled[:, part[:, None], columns] = solve_transposed(factor, mean)
            root = invert_lower(factor)
            covariance = root.mT @ root * weights[:, subjects, None, None]
            last = self.reach[subjects].sum(axis=1) - 1
            where = (last[:, None, None], columns[:, :, None], columns[:, None, :])
            np.add.at(spread, where, np.moveaxis(covariance, 0, -1))
        spread = np.moveaxis(np.cumsum(spread[::-1], axis=0)[::-1], -1, 0)
        return self.gappy_products(filled * np.sqrt(weights[:, self.gappy, None])) + spread


@cache
def _own_columns(visits: int, p: int) -> Array:
    """(T, p): the columns of each visit's regression, its response included."""
    return np.tri(visits, p, p - visits, dtype=bool)


def regression_factors(products: Array) -> Array:
    """Cholesky factors of (D, T, p, p) cross-products, each cut to its visit's regression."""
    visits, p = products.shape[-3:-1]
    own = _own_columns(visits, p)
    return cholesky(np.where(own[:, :, None] & own[:, None, :], products, np.eye(p)))


def draw_rows(factors: Array, df: Array, draws: int, rng: np.random.Generator) -> Array:
    """Draw every regression from its posterior: σ² = RSS / χ²(df), β ~ N(β̂, σ² (X'X)⁻¹).

    With L the factor of the cross-products, the row (-β, 1) / σ solves L' w = (normals, √χ²).
    """
    visits, p = factors.shape[-3:-1]
    right = rng.standard_normal((draws, visits, p)) * _own_columns(visits, p)
    right[:, np.arange(visits), np.arange(p - visits, p)] = np.sqrt(
        rng.chisquare(df, (draws, visits))
    )
    return solve_transposed(factors, right)


def fit_rows(factors: Array, counts: Array) -> Array:
    """The least-squares regressions, with σ² = RSS / count for counts (D, T)."""
    visits, p = factors.shape[-3:-1]
    return solve_transposed(factors, np.sqrt(counts)[..., None] * np.eye(visits, p, p - visits))


def to_moments(rows: Array) -> tuple[Array, Array]:
    """The coefficients (D, q, T) of E[y | x], and the covariance (D, T, T) of y given x."""
    visits = rows.shape[1]
    root = invert_lower(rows[..., -visits:])
    return -(root @ rows[..., :-visits]).mT, root @ root.mT


def maximise(arm: Monotone, weights: Array, ridge: Array, prior_df: float) -> Array:
    """Maximum-likelihood rows for each of (D, n) weightings: closed form, or EM over the gaps.

    `ridge` (p, p) and `prior_df` add a prior's imaginary subjects. A fit that fails is NaN.
    """
    steady = arm.steady_products(weights) + ridge
    counts = weights @ arm.reach.astype(float) + prior_df
    start = arm.gappy_products(arm.data[arm.gappy] * np.sqrt(weights[:, arm.gappy, None]))
    rows = fit_rows(regression_factors(steady + start), counts)
    if not arm.gaps:
        return rows
    scale = np.sqrt(diagonal(steady + start) / np.maximum(counts, 1)[..., None])
    moving = np.arange(len(rows))
    for _ in range(2000):
        products = steady[moving] + arm.expected_products(rows[moving], weights[moving])
        update = fit_rows(regression_factors(products), counts[moving])
        change = np.abs((update - rows[moving]) * scale[moving]).max(axis=(1, 2))
        rows[moving] = update
        moving = moving[change > 1e-9]
        if not len(moving):
            break
    rows[moving] = np.nan
    return rows
