"""Checks 1, 2 and 3 MPI ranks against one process: ranks.py PROGRAM_WITH_MPI PROGRAM_WITHOUT."""
import sys
import tempfile
from pathlib import Path

from harness import call, expect, finish, report

WITH_MPI, WITHOUT = sys.argv[1:3]
MPIRUN = "mpirun --allow-run-as-root --oversubscribe --mca btl self,vader --mca oob_tcp_if_include lo -np".split()
MODES = ["", "--method colgen", "--criterion I --size 20", "--distinct --size 200 --intercept"]

with tempfile.TemporaryDirectory() as scratch:
    data, out = Path(scratch) / "data", Path(scratch) / "run"
    call(WITHOUT, *"generate --kind mixture --rows 880000 --cols 10 --shards 11 --output".split(), data)
    late = (data / "part-00010.parquet").rename(Path(scratch) / "late.parquet")
    job = ["--input", data, "--output", out, "--search", "best"]

    for mode in MODES:
        alone = report(WITHOUT, *job, "--fresh", *mode.split())
        for ranks in (1, 2, 3):
            shared = report(*MPIRUN, ranks, WITH_MPI, *job, "--fresh", *mode.split())
            same = abs(shared["design"]["bound"] - alone["design"]["bound"]) < 2e-5 and shared["input"] == alone["input"]
            expect(same and shared["work"]["ranks"] == ranks and shared["work"]["rows_read"] >= 800_000, f"{ranks} ranks agree with one process {mode}")

    three = [*MPIRUN, 3, WITH_MPI, *job]
    report(*three, "--fresh")
    expect(report(*three)["work"]["rows_read"] == 0, "a rerun reads nothing")
    late = late.rename(data / "a.parquet")
    grown = report(*three)
    fresh = report(WITHOUT, *job, "--fresh")
    expect(grown["work"]["rows_read"] <= 160_000 and abs(grown["design"]["bound"] - fresh["design"]["bound"]) < 2e-5, "an added shard is read alone")
    expect(call(*three, "--time-limit", "0s").returncode == 5, "a time limit stops all ranks")

    names = ",".join(f"x{j}" for j in range(10))
    for bad in ("b.csv", "c.csv", "d.csv"):
        (data / bad).write_text(f"{names}\n{'1.5,' * 9}inf\n")
        ended = call(*three)
        expect(ended.returncode == 3 and bad in ended.stderr, f"an error in {bad} ends all ranks with its message")
        (data / bad).unlink()
    ended = call(*MPIRUN, 2, WITHOUT, *job)
    expect(ended.returncode == 2 and "lacks MPI" in ended.stderr, "a build without MPI refuses to be two ranks")
finish()
