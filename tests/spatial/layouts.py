"""Layouts of sites and slow, obvious oracles that the tests of the symmetric methods share."""

import numpy as np
import pandas as pd

from tests.support import DATA


def mites(name):
    return pd.read_csv(DATA / "mites" / f"{name}.csv", index_col=0, keep_default_na=False)


def mite_hellinger():
    species = mites("species")
    return np.sqrt(species.div(species.sum(axis=1), axis=0))


def residuals_on(values, predictors):
    design = np.column_stack([np.ones(len(values)), predictors])
    return values - design @ np.linalg.lstsq(design, np.asarray(values), rcond=None)[0]


def detrended_mites():
    return residuals_on(mite_hellinger(), mites("sites"))


def grid(columns, rows):
    return np.array([(x, y) for y in range(rows) for x in range(columns)], dtype=float)


def scattered(n, seed=0):
    return np.random.default_rng(seed).random((n, 2))


def turned(xy, degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return xy @ np.array([[cosine, sine], [-sine, cosine]])


def haversine(lonlat):
    longitude, latitude = np.radians(lonlat).T
    across = np.outer(np.cos(latitude), np.cos(latitude)) * np.sin((longitude[:, None] - longitude) / 2) ** 2
    return 2 * 6_371_008.8 * np.arcsin(np.sqrt(np.sin((latitude[:, None] - latitude) / 2) ** 2 + across))


def plain_moran(values, matrix):
    centred = values - values.mean()
    return len(values) / matrix.sum() * (centred @ matrix @ centred) / (centred @ centred)


def link_set(weights):
    return {frozenset(ends) for ends in zip(weights.links.source, weights.links.target, strict=True)}
