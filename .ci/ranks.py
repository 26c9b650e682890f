"""Checks MPI ranks against one process, and the manual's mpirun line: ranks.py PROGRAM_WITH_MPI PROGRAM_WITHOUT."""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness import TIMEOUT_SECONDS, Report, Word, call, expect, finish, output, report

MANUAL = Path(__file__).parent.parent / "docs" / "reference" / "clusters.md"
# These flags let any user run ranks on one machine, whatever its cores and its network.
MPIRUN = ["mpirun", "--allow-run-as-root", "--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"]
MODES = ["", "--method colgen", "--criterion I --size 20", "--distinct --size 200 --intercept"]
MODES += ["--ridge 100 --size 5", "--components 4 --intercept"]
COLUMNS = 10
SHARDS = 10
SHARD_ROWS = 80_000
WIDE_COLUMNS = 210


@dataclass
class Setup:
    with_mpi: str
    without_mpi: str
    scratch: Path

    @property
    def data(self) -> Path:
        return self.scratch / "data"

    @property
    def late_shard(self) -> Path:
        """A shard that is not yet in the data folder."""
        return self.scratch / "late.parquet"

    def job(self, name: str = "run", search: str = "best") -> list[Word]:
        return ["--input", self.data, "--output", self.scratch / name, "--search", search]

    def ranks(self, count: int) -> list[Word]:
        return [*MPIRUN, "--oversubscribe", "-np", count, self.with_mpi]

    def written_report(self, name: str) -> Report:
        return json.loads((self.scratch / name / "report.json").read_text())


def generate(setup: Setup) -> None:
    shape = ["--rows", (SHARDS + 1) * SHARD_ROWS, "--cols", COLUMNS, "--shards", SHARDS + 1]
    output(setup.without_mpi, "generate", "--kind", "mixture", *shape, "--output", setup.data)
    max(setup.data.glob("*.parquet")).rename(setup.late_shard)


def same_bound(one: Report, other: Report) -> bool:
    return abs(one["design"]["bound"] - other["design"]["bound"]) < 2e-5


def check_modes(setup: Setup) -> None:
    for mode in MODES:
        job = [*setup.job(), "--fresh", *mode.split()]
        alone = report(setup.without_mpi, *job)
        for count in (1, 2, 3):
            shared = report(*setup.ranks(count), *job)
            agree = same_bound(shared, alone) and shared["input"] == alone["input"]
            all_worked = shared["work"]["ranks"] == count and shared["work"]["rows_read"] >= SHARDS * SHARD_ROWS
            expect(agree and all_worked, f"{count} ranks agree with one process {mode}")


def check_models(setup: Setup) -> None:
    data, fit = setup.scratch / "grouped.npy", setup.scratch / "fit.csv"
    random = np.random.default_rng(0)
    np.save(data, np.column_stack([random.normal(size=(400_000, 3)), np.arange(400_000) // 20_000]))
    fit.write_text("term,coefficient\n(intercept),0\nx0,1\nlog(abs(x1)),0.5\nx2,0\n")
    job = ["--input", data, "--output", setup.scratch / "run", "--fresh", "--group", "x3", "--per-group", 4]
    job += ["--formula", "~ x0 + log(abs(x1)) + x2", "--glm", "logistic", "--coefficients", fit]
    for mode in (["--distinct"], ["--criterion", "I", "--target", setup.late_shard, "--measured", data]):
        alone, shared = report(setup.without_mpi, *job, *mode), report(*setup.ranks(3), *job, *mode)
        agree = same_bound(shared, alone) and shared["input"] == alone["input"]
        expect(agree and shared["work"]["ranks"] == 3, f"3 ranks agree on quotas, a formula and a GLM, with {mode[0]}")
    alone, shared = report(setup.without_mpi, "sample", *job), report(*setup.ranks(3), "sample", *job)
    expect(shared["design"]["rows"] == alone["design"]["rows"], "they draw the same sample within the quotas")


def check_samples(setup: Setup) -> None:
    # The larger size takes the second read.
    for size in (500, 50_000):
        job = ["sample", "--input", setup.data, "--output", setup.scratch / "run", "--size", size, "--where", "x0 > x1"]
        alone = report(setup.without_mpi, *job)
        shared = report(*setup.ranks(3), *job)
        agree = shared["design"]["rows"] == alone["design"]["rows"] and shared["input"] == alone["input"]
        expect(agree and shared["work"]["ranks"] == 3, f"3 ranks draw the {size} rows that one process draws")


def check_wide(setup: Setup) -> None:
    data = setup.scratch / "wide"
    shape = ["--rows", 3000, "--cols", WIDE_COLUMNS, "--shards", 3]
    output(setup.without_mpi, "generate", "--kind", "mixture", *shape, "--output", data)
    job = ["--input", data, "--output", setup.scratch / "run", "--fresh"]
    alone, shared = report(setup.without_mpi, *job), report(*setup.ranks(2), *job)
    # Each bound is within 0.001 of the optimum for each term.
    agree = abs(shared["design"]["bound"] - alone["design"]["bound"]) < 1e-3 * WIDE_COLUMNS
    expect(agree and shared["work"]["ranks"] == 2, "2 ranks agree with one process on a wide model")
    job = ["sample", *job, "--size", 300]
    alone, shared = report(setup.without_mpi, *job), report(*setup.ranks(2), *job)
    expect(shared["design"]["rows"] == alone["design"]["rows"], "they draw the same sample of it")


def check_reruns(setup: Setup) -> None:
    command = [*setup.ranks(3), *setup.job()]
    report(*command, "--fresh")
    expect(report(*command)["work"]["rows_read"] == 0, "a rerun reads nothing")
    setup.late_shard.rename(setup.data / "a.parquet")
    grown = report(*command)
    fresh = report(setup.without_mpi, *setup.job(), "--fresh")
    expect(grown["work"]["rows_read"] <= 2 * SHARD_ROWS and same_bound(grown, fresh), "an added shard is read alone")


def check_errors(setup: Setup) -> None:
    header = ",".join(f"x{j}" for j in range(COLUMNS))
    bad_row = "1.5," * (COLUMNS - 1) + "inf"
    # A shard's name decides which rank reads it.
    for name in ("b.csv", "c.csv", "d.csv"):
        (setup.data / name).write_text(f"{header}\n{bad_row}\n")
        ended = call(*setup.ranks(3), *setup.job())
        expect(ended.returncode == 3 and name in ended.stderr, f"an error in {name} ends all ranks with its message")
        (setup.data / name).unlink()
    ended = call(*MPIRUN, "--oversubscribe", "-np", 2, setup.without_mpi, *setup.job())
    expect(ended.returncode == 2 and "lacks MPI" in ended.stderr, "a build without MPI refuses to be two ranks")


def manual_flags() -> list[str]:
    """The flags that the manual's example gives to mpirun."""
    lines = MANUAL.read_text().splitlines()
    words = next(line for line in lines if line.startswith("mpirun ")).split()
    return words[1 : words.index("dopt-stream")]


def stop_with_usr1(*words: Word) -> int:
    """Sends SIGUSR1 to a command once it has printed a round, and returns its exit code."""
    command = [str(word) for word in words]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        watchdog = threading.Timer(TIMEOUT_SECONDS, process.terminate)
        watchdog.start()
        for line in process.stderr:
            if line.startswith("round"):
                process.send_signal(signal.SIGUSR1)
                break
        process.communicate()
        watchdog.cancel()
        return process.returncode


def check_manual(setup: Setup) -> None:
    alone = report(setup.without_mpi, *setup.job(), "--fresh")
    one_node = manual_flags()
    # One machine stands for two nodes by taking two ranks.
    two_nodes = ["--oversubscribe", *(flag.replace("ppr:1:", "ppr:2:") for flag in one_node)]
    for count, flags in {1: one_node, 2: two_nodes}.items():
        launch = [*MPIRUN, *flags, setup.with_mpi]
        label = f"mpirun {' '.join(flags)}"
        limited = call(*launch, *setup.job(), "--fresh", "--time-limit", "0s")
        expect(limited.returncode == 5, f"{label}: a time limit exits 5")
        # With this effort the job cannot end before the signal comes.
        code = stop_with_usr1(*launch, *setup.job(search="auto"), "--effort", 100_000)
        expect(code == 5, f"{label}: SIGUSR1 exits 5")
        resumed = report(*launch, *setup.job())
        expect(same_bound(resumed, alone) and resumed["work"]["ranks"] == count, f"{label}: the next run finishes")
        expect(resumed["work"]["threads"] == alone["work"]["threads"], f"{label}: a rank has all cores")


def run_step(setup: Setup, *tasks: list[Word], switch: str = "auto") -> subprocess.CompletedProcess[str]:
    """Stands in for `srun --mpi=pmix`: mpirun serves PMIx, and each task sees Slurm's variable and not mpirun's."""
    for name in ("first", "second"):
        shutil.rmtree(setup.scratch / name, ignore_errors=True)
    disguise = ["env", "-u", "OMPI_COMM_WORLD_SIZE", f"SLURM_STEP_NUM_TASKS={len(tasks)}"]
    command: list[Word] = [*MPIRUN, "--oversubscribe"]
    for task in tasks:
        command += ["-np", 1, *disguise, f"DOPT_STREAM_RANKS={switch}", setup.with_mpi, *task, ":"]
    return call(*command[:-1])


def check_steps(setup: Setup) -> None:
    first = setup.job("first")
    ended = run_step(setup, first, [*first, "--threads", 1, "--work-dir", setup.scratch / "local"])
    shared = ended.returncode == 0 and setup.written_report("first")["work"]["ranks"] == 2
    expect(shared, "tasks with one command share the job, whatever their flags for the machine")

    shards = sorted(setup.data.glob("*.parquet"))[:2]
    jobs = {
        name: ["--input", shard, "--search", "best"] for name, shard in zip(("first", "second"), shards, strict=True)
    }
    ended = run_step(setup, *([*job, "--output", setup.scratch / name] for name, job in jobs.items()))
    expect(ended.returncode == 0 and "runs its own job" in ended.stderr, "tasks with different commands run apart")
    for name, job in jobs.items():
        alone = report(setup.without_mpi, *job, "--output", setup.scratch / "run", "--fresh")
        found = setup.written_report(name)
        expect(same_bound(found, alone) and found["work"]["ranks"] == 1, f"the {name} task has its own results")

    ended = run_step(setup, *([*job, "--output", setup.scratch / "first"] for job in jobs.values()))
    expect(
        "runs its own job" in ended.stderr, "tasks with different inputs of one shape are not joined by their output"
    )

    link = setup.scratch / "link"
    link.symlink_to(setup.data)
    ended = run_step(setup, first, [link if word == setup.data else word for word in first], switch="join")
    joined = ended.returncode == 0 and setup.written_report("first")["work"]["ranks"] == 2
    expect(joined, "the switch joins tasks that have their own paths to the input")

    ended = call(*setup.ranks(1), *first, ":", "-np", 1, setup.with_mpi, *setup.job("second"))
    apart = ended.returncode == 0 and setup.written_report("second")["work"]["ranks"] == 1
    expect(apart, "ranks of mpirun with different outputs run apart")


CHECKS = (check_modes, check_models, check_samples, check_wide, check_reruns, check_errors, check_manual, check_steps)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        setup = Setup(with_mpi=sys.argv[1], without_mpi=sys.argv[2], scratch=Path(folder))
        generate(setup)
        for check in CHECKS:
            check(setup)
    finish()


if __name__ == "__main__":
    main()
