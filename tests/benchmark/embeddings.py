"""Writes wide tables, and times the product that is their unit. It needs the package's extra `bench`.

    embeddings.py tokens FILE.npy               the token vectors of all-MiniLM-L6-v2, which it downloads
    embeddings.py phrases FILE.npy              a million sums of four of those, each of length 1
    embeddings.py gaussian M N FILE.npy         M rows of N independent Gaussians
    embeddings.py lists FROM.npy FILE.parquet   a table as one column of lists, as pyarrow writes it by default
    embeddings.py product FILE.npy              prints as JSON the time of the table times a square matrix
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from safetensors.numpy import load_file

PHRASES = 1_000_000
TOKENS_PER_PHRASE = 4
REPEATS = 3


def token_vectors() -> NDArray[np.float32]:
    weights = load_file(hf_hub_download("sentence-transformers/all-MiniLM-L6-v2", "model.safetensors"))
    return weights["embeddings.word_embeddings.weight"]


def write_tokens(path: str) -> None:
    np.save(path, token_vectors())


def write_phrases(path: str) -> None:
    tokens = token_vectors()
    random = np.random.default_rng(0)
    phrases = np.zeros((PHRASES, tokens.shape[1]), np.float32)
    for _ in range(TOKENS_PER_PHRASE):
        phrases += tokens[random.integers(len(tokens), size=PHRASES)]
    phrases /= np.linalg.norm(phrases, axis=1, keepdims=True)
    np.save(path, phrases)


def write_gaussian(rows: str, columns: str, path: str) -> None:
    np.save(path, np.random.default_rng(0).standard_normal((int(rows), int(columns)), np.float32))


def write_lists(source: str, path: str) -> None:
    table = np.load(source)
    pq.write_table(pa.table({"embedding": pa.FixedSizeListArray.from_arrays(table.ravel(), table.shape[1])}), path)


def time_product(path: str) -> None:
    """The table is in memory and so is the room for the result, so that only the arithmetic is timed."""
    table = np.load(path).astype(np.float32, copy=False)
    square = np.ones((table.shape[1],) * 2, np.float32)
    result = np.ones_like(table)
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        np.matmul(table, square, out=result)
        times.append(time.perf_counter() - start)
    print(json.dumps({"seconds": min(times)}))


if __name__ == "__main__":
    commands: dict[str, Callable[..., None]] = {
        "tokens": write_tokens,
        "phrases": write_phrases,
        "gaussian": write_gaussian,
        "lists": write_lists,
        "product": time_product,
    }
    commands[sys.argv[1]](*sys.argv[2:])
