"""The tests run against the installed wheel: `pip install ".[test]" && pytest`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def program():
    """The `dopt-stream` that the wheel installs."""
    return Path(sys.executable).with_name("dopt-stream")


@pytest.fixture
def command_line(program):
    """Runs the program, and gives its report."""

    def run(flags):
        return json.loads(subprocess.run([program, *flags.split(), "--json"], capture_output=True, check=True).stdout)

    return run


@pytest.fixture
def script():
    """Runs Python code in an interpreter of its own, and gives what it prints."""

    def run(code):
        imports = "import numpy as np\nimport dopt_stream as dopt\n"
        done = subprocess.run([sys.executable, "-c", imports + code], capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


@pytest.fixture(scope="session")
def spark():
    from pyspark.sql import SparkSession

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="localhost", PYSPARK_PYTHON=sys.executable)
    # A union then keeps the partitions of its parts.
    settings = {"spark.ui.enabled": "false", "spark.sql.unionOutputPartitioning": "false"}
    session = SparkSession.builder.master("local[2,2]").config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.fixture
def matrix():
    return np.random.default_rng(1).standard_t(5, size=(3000, 4))


@pytest.fixture
def frame(matrix):
    """Three numbers, a factor and a response, under an index that is not in order."""
    random = np.random.default_rng(2)
    frame = pd.DataFrame(matrix, columns=["a", "b", "c", "y"], index=random.permutation(len(matrix)) + 10_000)
    return frame.assign(site=pd.Categorical(random.choice(["north", "east", "west"], len(frame))))
