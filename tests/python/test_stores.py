"""Object stores and web servers, as mocks on loopback. Every client has dummy keys and that endpoint."""

import json
import os
import subprocess
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

import boto3
import dask.dataframe as dd
import deltalake
import numpy as np
import pandas as pd
import pytest
from moto.server import create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server
from werkzeug.utils import send_file
from werkzeug.wrappers import Request, Response

import dopt_stream as dopt

SECRET = "dummy-secret-0123"


@dataclass
class Server:
    """Notes each request, and can delay or spoil it. Listings come three keys at a time."""

    app: object
    url: str = ""
    delay: float = 0
    # It is given each request, and may return a status to answer with.
    meddle: object = None
    # The path and the bytes of each answer that holds a part of an object.
    served: list = field(default_factory=list)
    most_at_once: int = 0
    at_once: set = field(default_factory=set)

    def __call__(self, environ, start):
        self.at_once.add(threading.get_ident())
        self.most_at_once = max(self.most_at_once, len(self.at_once))
        time.sleep(self.delay)
        self.at_once.remove(threading.get_ident())
        if "list-type" in environ["QUERY_STRING"]:
            environ["QUERY_STRING"] += "&max-keys=3"
        if status := self.meddle and self.meddle(environ):
            return Response(f"<Error><Code>No</Code><Key>{SECRET}</Key></Error>", status)(environ, start)
        answer = Response.from_app(self.app, environ, buffered=True)
        if answer.status_code == 206:
            self.served.append((environ["PATH_INFO"], len(answer.data)))
        return answer(environ, start)

    def bytes_of(self, part=""):
        return sum(size for path, size in self.served if part in path)


class Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


def serve(app):
    server = Server(app)
    listener = make_server("127.0.0.1", 0, server, threaded=True, request_handler=Quiet)
    server.url = f"http://127.0.0.1:{listener.port}"
    threading.Thread(target=listener.serve_forever, daemon=True).start()
    yield server
    listener.shutdown()


@pytest.fixture
def s3(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for server in serve(create_backend_app("s3")):
        settings = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": SECRET, "ENDPOINT_URL": server.url}
        for name, value in (settings | {"DEFAULT_REGION": "us-east-1", "EC2_METADATA_DISABLED": "true"}).items():
            monkeypatch.setenv(f"AWS_{name}", value)
        server.client = boto3.client("s3", endpoint_url=server.url)
        server.bucket = f"lake-{time.monotonic_ns()}"
        server.client.create_bucket(Bucket=server.bucket)
        yield server


@pytest.fixture
def web(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)

    @Request.application
    def files(request):
        path = tmp_path / request.path.rpartition("/")[2]
        if request.path.startswith("/signed") and (request.args.get("sig") != SECRET or request.method != "GET"):
            return Response(status=403)
        if not path.is_file() or request.method not in ("GET", "HEAD"):
            return Response(status=404)
        return send_file(path, request.environ, conditional=not request.path.startswith("/simple"))

    yield from serve(files)


def upload(s3, folder):
    for path in Path(folder).rglob("*"):
        if path.is_file():
            s3.client.put_object(Bucket=s3.bucket, Key=str(path), Body=path.read_bytes())
    return f"s3://{s3.bucket}/{folder}"


def write_days(days, rows=5000, columns=4):
    for day in days:
        Path(f"table/day={day}").mkdir(parents=True)
        values = np.random.default_rng(day).standard_t(5, (rows, columns))
        pd.DataFrame(values).add_prefix("x").to_parquet(f"table/day={day}/part.parquet")


def test_a_prefix_a_glob_and_a_file_give_the_rows_of_their_local_copies(s3):
    write_days(range(7))
    pd.read_parquet("table/day=0/part.parquet").to_csv("table/_text.csv.gz", index=False)
    url = upload(s3, "table")
    for rest in ["", "/", "/day=[2-4]/*.parquet", "/day=3/part.parquet", "/_text.csv.gz"]:
        remote, local = (dopt.select(table + rest, size=12).to_pandas() for table in (url, "table"))
        pd.testing.assert_frame_equal(remote, local)
    with pytest.raises(dopt.InputError, match="does not exist"):
        dopt.select(f"{url}/day=9")
    with pytest.raises(dopt.InputError, match="NoSuchBucket"):
        dopt.select("s3://absent/table")
    with pytest.raises(dopt.SettingError, match="folder of this machine"):
        dopt.select("table", output=url)


def test_the_main_job_fetches_each_byte_once_in_large_requests_side_by_side(s3):
    write_days(range(3), rows=400_000)
    url = upload(s3, "table")
    size = sum(path.stat().st_size for path in Path("table").rglob("*.parquet"))
    s3.delay = 0.05
    design = dopt.select(url, mem="200MB")
    assert design.report["relaxation"]["log_det"] == pytest.approx(dopt.select("table").report["relaxation"]["log_det"])
    assert s3.bytes_of() <= size and len(s3.served) < size / 1e6 and s3.most_at_once >= 4

    s3.served.clear()
    assert dopt.select(url, where="day = 1").rows.min() >= 400_000
    assert s3.bytes_of() < 0.34 * size


def test_a_sample_follows_a_growing_table_whose_design_is_the_same_through_dask_and_spark(s3, command_line, spark):
    write_days(range(1, 5), rows=40_000)
    job = f"sample --input {upload(s3, 'table')} --output run"
    first = command_line(f"{job} --size 200")
    write_days([5], rows=40_000)
    upload(s3, "table")
    second = command_line(f"{job} --update run/design.csv")
    assert second["work"]["rows_read"] == 40_000
    assert len(set(first["design"]["rows"]) & set(second["design"]["rows"])) > 120
    picked = pd.read_csv("run/design.csv")
    assert picked.groupby("day").dopt_weight.sum().tolist() == pytest.approx([40_000] * 5, rel=0.45)
    assert not any(SECRET.encode() in path.read_bytes() for path in Path("run").rglob("*") if path.is_file())

    # Both engines read the table's local copy, since Spark would need Hadoop's libraries for the bucket.
    frames = [dd.read_parquet("table"), spark.read.parquet(str(Path("table").absolute()))]
    options = {"columns": ["x0", "x1", "x2", "x3"], "size": 8}
    designs = [dopt.select(data, **options).to_pandas() for data in (f"s3://{s3.bucket}/table", *frames)]
    assert len({tuple(sorted(design.x0)) for design in designs}) == 1


def test_a_delta_table_has_only_its_live_rows_and_its_keys(s3, frame):
    frame = frame.assign(site=frame.site.astype(str) + " side").reset_index(drop=True)
    deltalake.write_deltalake("delta", frame, partition_by=["site"])
    deltalake.DeltaTable("delta").delete("a > 2")
    options = {"formula": "~ a + b + site", "where": "site != 'east side'", "size": 9}
    remote = dopt.select(upload(s3, "delta"), **options)
    assert remote.rows.tolist() == dopt.select("delta", **options).rows.tolist()
    assert remote.report["input"]["rows"] == (frame.a <= 2).sum() and remote.terms[-1] == "site=west side"


def test_a_passing_fault_is_retried_and_a_lasting_one_is_named_without_a_secret(s3, program):
    write_days(range(3))
    url = upload(s3, "table")
    requests = iter(range(10**6))
    s3.meddle = lambda _: 503 * (next(requests) % 4 == 0)
    assert dopt.select(url).rows.tolist() == dopt.select("table").rows.tolist()

    for is_denied in (lambda _: True, lambda environ: "day=2/part" in environ["PATH_INFO"]):
        s3.meddle = lambda environ, is_denied=is_denied: 403 * is_denied(environ)
        done = subprocess.run([program, "--input", url], capture_output=True, text=True, check=False)
        assert done.returncode == 3 and "403" in done.stderr and "credentials" in done.stderr
        assert SECRET not in done.stderr and "damaged" not in done.stderr


@pytest.mark.parametrize("changes_at", ["HTTP_RANGE", "QUERY_STRING"])
def test_an_object_that_changes_during_the_run_is_an_error(s3, changes_at):
    """It changes before the second read of its bytes, or before the first listing after one."""
    write_days([0])
    url = upload(s3, "table")

    def replace(environ):
        if s3.served and environ.get(changes_at) and environ["REQUEST_METHOD"] == "GET":
            s3.meddle = None
            other = Path("table/day=0/part.parquet").read_bytes().replace(b"x3", b"x4")
            s3.client.put_object(Bucket=s3.bucket, Key="table/day=0/part.parquet", Body=other)

    s3.meddle = replace
    with pytest.raises(dopt.InputError, match="during the run"):
        dopt.select(url)


def test_options_override_the_environment_and_are_not_recorded(s3, monkeypatch):
    write_days([0])
    url = upload(s3, "table")
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:1")
    design = dopt.select(url, storage_options={"key": "dummy", "secret": SECRET, "endpoint_url": s3.url})
    assert design.report["job"]["input"] == [url] and SECRET not in json.dumps(design.report)
    with pytest.raises(dopt.SettingError, match="secrt"):
        dopt.select(url, storage_options={"secrt": SECRET})


def test_web_servers_and_the_other_clouds(web, frame, program):
    frame.to_parquet("frame.parquet")
    frame.to_csv("frame.csv", index=False)
    expected = dopt.select("frame.parquet").rows.tolist()
    for url, options in [
        (f"{web.url}/frame.parquet", {}),
        (f"{web.url}/simple/frame.parquet", {}),
        ("gs://box/frame.parquet", {"base_url": web.url, "bearer_token": "dummy", "skip_signature": True}),
        ("az://box/frame.parquet", {"endpoint": web.url, "account_name": "dummy", "account_key": "ZHVtbXk="}),
    ]:
        assert dopt.select(url, storage_options=options).rows.tolist() == expected, url

    def run(query):
        flags = ["--input", f"{web.url}/signed/frame.csv?sig={query}", "--output", "run"]
        return subprocess.run([program, *flags], capture_output=True, text=True, check=False)

    done, refused = run(SECRET), run(f"{SECRET}-old")
    assert done.returncode == 0 and refused.returncode == 3 and "403" in refused.stderr
    assert SECRET not in done.stdout + done.stderr + refused.stderr
    assert not any(SECRET.encode() in path.read_bytes() for path in Path("run").rglob("*") if path.is_file())
