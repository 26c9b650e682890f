"""A job leaves the interpreter as it found it. What could end the process runs in one of its own."""

import ctypes
import multiprocessing
import os
import pty
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import dopt_stream as dopt

# A search that would take hours.
ENDLESS = "dopt.select(np.random.default_rng(0).normal(size=(5000, 20)), effort=1e6, **options)"
MEMORY = """
def megabytes(key):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith(key)) / 1000

def added_by(call):
    open("/proc/self/clear_refs", "w").write("5")
    before = megabytes("VmRSS")
    result = call()
    return result, megabytes("VmHWM") - before
"""


def test_ctrl_c_raises_keyboard_interrupt_and_the_next_call_works(script):
    code = f"""
import os, signal, threading
options = dict(output="out")
threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    {ENDLESS}
except KeyboardInterrupt:
    print(dopt.select([1, 2], **options).rows)
"""
    # The timer's thread can run only if the call has released the interpreter's lock.
    assert script(code) == "[0 1]"


def test_ctrl_c_within_a_stream_is_a_keyboard_interrupt():
    def batches():
        yield pa.record_batch({"x": [1.0]})
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dopt.select(pa.RecordBatchReader.from_batches(pa.schema({"x": "f8"}), batches()))


def test_no_signal_handler_is_installed(script):
    code = """
def caught():
    line = next(line for line in open("/proc/self/status") if line.startswith("SigCgt"))
    # The C library takes a signal above 31 for itself when the first thread starts.
    return int(line.split()[1], 16) & (1 << 31) - 1
before = caught()
np.save("x.npy", np.random.default_rng(0).normal(size=(50_000, 3)))
dopt.select("x.npy")
print(caught() == before)
"""
    assert script(code) == "True"


@pytest.mark.parametrize("data", ['"x.npy"', "mapped", "np.asarray(mapped)[5:]"])
def test_a_file_that_is_cut_during_the_call_is_an_input_error(data, script):
    code = f"""
import os, threading
np.save("x.npy", np.random.default_rng(0).normal(size=(50_000, 20)))
mapped = np.load("x.npy", mmap_mode="r")
threading.Timer(0.3, os.truncate, ["x.npy", 5000]).start()
try:
    while True:
        dopt.select({data}, search="none")
except dopt.InputError as error:
    print(error)
"""
    assert "x.npy" in script(code)


def test_a_panic_is_an_exception():
    """Arrow's reader panics on a stream whose schema has more columns than its batches."""

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
    def get_wider_schema(_stream, out):
        pa.schema({"a": "f8", "b": "f8"})._export_to_c(out)
        return 0

    class Inconsistent:
        def __arrow_c_stream__(self, requested_schema=None):
            capsule = pa.table({"a": [1.0]}).__arrow_c_stream__()
            pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
            stream = pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, b"arrow_array_stream")
            # The first field of a stream is the function that gives its schema.
            ctypes.c_void_p.from_address(stream).value = ctypes.cast(get_wider_schema, ctypes.c_void_p).value
            return capsule

    with pytest.raises(dopt.InternalError, match="a panic"):
        dopt.select(Inconsistent())


@pytest.mark.parametrize("data", ["x", "x.T.copy().T", "x[:, 1:]", "pa.table(list(x.T.copy()), list('abcdefghij'))"])
def test_a_table_in_memory_is_not_copied_and_does_not_count(data, script):
    code = f"""{MEMORY}
import pyarrow as pa
x = np.random.default_rng(0).standard_t(5, size=(3_000_000, 10))
data = {data}
design, added = added_by(lambda: dopt.select(data, mem="80MB", search="best"))
print(added < 80, design.report["work"]["bytes_read"])
"""
    assert script(code) == "True 0"


def test_a_stream_larger_than_the_cap_is_spooled_and_gives_the_same_rows(script):
    code = f"""{MEMORY}
import os
import pyarrow as pa
def batch(seed):
    x = np.random.default_rng(seed).standard_t(5, size=(10, 30_001))
    site = pa.array(np.where(x[0] > 0, "up", f"down {{seed % 3}}")).dictionary_encode()
    return pa.record_batch([*x, site, site.cast(pa.string()).cast(pa.string_view())], [*"abcdefghij", "site", "note"])
def stream():
    return pa.RecordBatchReader.from_batches(batch(0).schema, map(batch, range(100)))
stream()
spooled, added = added_by(lambda: dopt.select(stream(), mem="120MB", work_dir="work"))
whole = dopt.select(stream())
print(added < 120, spooled.report["work"]["bytes_read"] > 0, whole.report["work"]["bytes_read"])
print(spooled.to_arrow() == whole.to_arrow(), [name for name in os.listdir("work") if "spool" in name])
"""
    assert script(code).split("\n") == ["True True 0", "True []"]


def test_calls_from_several_threads_give_their_own_results(frame):
    def rows(size):
        return dopt.select(frame if size % 2 else frame[["a", "b"]].to_numpy(), size=size, mem="100MB").rows.tolist()

    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(rows, range(8, 24))) == [rows(size) for size in range(8, 24)]


def test_what_another_thread_allocates_does_not_get_a_job_refused(matrix):
    ballast = []

    def batches():
        other = threading.Thread(target=lambda: ballast.append(np.ones(30_000_000)))
        other.start()
        other.join()
        yield pa.record_batch(list(matrix.T), list("abcd"))

    stream = pa.RecordBatchReader.from_batches(pa.schema(dict.fromkeys("abcd", "f8")), batches())
    assert len(dopt.select(stream, mem="150MB").rows) == 5


def test_a_forked_child_can_call_too(matrix):
    expected = dopt.select(matrix).rows.tolist()
    with multiprocessing.get_context("fork").Pool(1) as children:
        assert children.apply_async(dopt.select, [matrix]).get(timeout=300).rows.tolist() == expected


def test_a_warning_can_be_made_an_error():
    with warnings.catch_warnings(), pytest.raises(dopt.DoptWarning, match="missing"):
        warnings.simplefilter("error")
        dopt.select([1, 2, np.nan])


def test_no_result_in_time_is_an_error(matrix):
    with pytest.raises(dopt.StoppedError, match="`time_limit`"):
        dopt.select(matrix, time_limit=0)


@pytest.mark.parametrize("quiet", [False, True])
def test_a_long_job_shows_progress_on_a_terminal(quiet):
    reader, terminal = pty.openpty()
    code = f"import numpy as np, dopt_stream as dopt; options = dict(time_limit=2, quiet={quiet}); {ENDLESS}"
    subprocess.run([sys.executable, "-c", code], stderr=terminal, check=True)
    os.write(terminal, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(reader, 4096)
    assert (shown == b"end") if quiet else (b"%" in shown and shown.endswith(b" \rend"))


def test_a_long_job_shows_progress_in_a_notebook(script):
    code = f"""
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
InteractiveShell.instance().kernel = "a notebook's shell has one"
options = dict(time_limit=2)
with capture_output() as captured:
    {ENDLESS}
shown = [output.data["text/html"] for output in captured.outputs]
print(shown[0].startswith("<progress"), shown[-1] == "")
"""
    assert script(code) == "True True"


def test_numpy_is_the_only_library_that_an_array_needs(script):
    code = """
import sys
dopt.select([1, 2]).score([3])
print(sorted({"pandas", "pyarrow", "polars", "IPython", "typing_extensions"} & set(sys.modules)))
"""
    assert script(code) == "[]"


def test_the_command_has_its_exit_codes_and_stops_on_ctrl_c(program):
    assert subprocess.run([program, "--input", "absent.csv"], capture_output=True).returncode == 3
    assert subprocess.run([program, "--nonsense"], capture_output=True).returncode == 2
    np.save("x.npy", np.random.default_rng(0).normal(size=(5000, 20)))
    flags = ["--input", "x.npy", "--effort", "1e6"]
    with subprocess.Popen([program, *flags], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as job:
        assert job.stderr.readline().startswith("round")
        assert "numpy" not in Path(f"/proc/{job.pid}/maps").read_text()
        job.send_signal(signal.SIGINT)
        assert "Traceback" not in job.stderr.read()
    assert job.returncode == 5
