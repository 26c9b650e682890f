"""The accuracy of a classifier of handwritten digits at 200 labels, by how its rows were picked.

The digits are UCI's, as scikit-learn has them. It needs the Python package, and prints a Markdown table.
"""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

import dopt_stream as dopt

Array = NDArray[np.generic]
LABELS, ROUND, SPLITS, RIDGE = 200, 50, 10, 1


def classifier(x: Array, y: Array) -> LogisticRegression:
    return LogisticRegression(C=10, max_iter=2000).fit(x, y)


def by_margin(x: Array, y: Array) -> Array:
    options = {"criterion": "I", "ridge": RIDGE}
    design = dopt.select(x, size=ROUND, **options)
    for size in range(2 * ROUND, LABELS + 1, ROUND):
        chances = np.sort(classifier(x[design.rows], y[design.rows]).predict_proba(x))
        margin = chances[:, -1] - chances[:, -2]
        design = dopt.select(x, size=size, include=design, row_weight=(1 - margin) ** 2, **options)
    return design.rows


PICKERS: dict[str, Callable[[Array, Array], Array]] = {
    # A split has shuffled the rows.
    "at random": lambda _x, _y: np.arange(LABELS),
    "D with a ridge": lambda x, _: dopt.select(x, size=LABELS, ridge=RIDGE).rows,
    "I with a ridge": lambda x, _: dopt.select(x, size=LABELS, criterion="I", ridge=RIDGE).rows,
    "the same in four rounds, weighted by the margin": by_margin,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", dopt.DoptWarning)
    pixels, digits = load_digits(return_X_y=True)
    splits = [train_test_split(pixels / 16, digits, test_size=0.3, random_state=seed) for seed in range(SPLITS)]
    print("\n| rows | accuracy | its standard error |\n| --- | --- | --- |")
    for name, pick in PICKERS.items():
        scores = []
        for x, test_x, y, test_y in splits:
            rows = pick(x, y)
            scores.append(classifier(x[rows], y[rows]).score(test_x, test_y))
        print(f"| {name} | {np.mean(scores):.3f} | {np.std(scores, ddof=1) / np.sqrt(SPLITS):.3f} |", flush=True)
