"""Tables of many columns, checked with numpy."""

import numpy as np
import pytest

import dopt_stream as dopt

COLUMNS = 220


@pytest.fixture
def vectors():
    return np.random.default_rng(0).standard_normal((1500, COLUMNS), np.float32)


def log_det(information):
    return np.linalg.slogdet(information)[1]


def test_a_wide_design_has_a_bound_that_covers_every_row(vectors):
    design = dopt.select(vectors, intercept=False)
    rows = vectors.astype(float)
    information = rows[design.support].T * design.support_weights @ rows[design.support]
    highest_price = (rows @ np.linalg.inv(information) * rows).sum(axis=1).max()
    assert COLUMNS / highest_price >= 0.999
    assert design.report["design"]["bound"] >= log_det(information) + COLUMNS * np.log(highest_price / COLUMNS) - 1e-6
    assert design.log_det == pytest.approx(log_det(rows[design.rows].T @ rows[design.rows] / COLUMNS))


def test_a_wide_ellipsoid_has_its_matrix(vectors):
    ellipsoid = dopt.ellipsoid(vectors)
    centred = vectors - ellipsoid.center
    assert ellipsoid.score(vectors) == pytest.approx((centred @ ellipsoid.matrix * centred).sum(axis=1))


def test_a_ridge_allows_fewer_rows_than_terms(vectors):
    design = dopt.select(vectors, size=20, ridge=2.5, intercept=False)
    picked = vectors[design.rows].astype(float)
    assert design.log_det == pytest.approx(log_det((picked.T @ picked + 2.5 * np.eye(COLUMNS)) / 20))


def test_components_are_those_of_the_centred_table(vectors):
    fat = vectors[:100].astype(float)
    with pytest.raises(dopt.InputError, match="components"):
        dopt.select(fat)
    design = dopt.select(fat, components=3, size=8, intercept=False)
    left, singular, _ = np.linalg.svd(fat - fat.mean(axis=0), full_matrices=False)
    picked = (left * singular)[design.rows, :3]
    assert design.terms == ["pc1", "pc2", "pc3"]
    assert design.log_det == pytest.approx(log_det(picked.T @ picked / 8))
