"""Frames of Dask and Spark. The engine's tasks run the extension module on each partition, and the rows stay there."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from . import _native

Answers = list[tuple[int, bytes]]


@dataclass
class Engine:
    # It is given a task and the partitions to run that on, or None for all.
    run_tasks: Callable[[bytes, list[int] | None], Answers]


def of_dask(frame: Any) -> Engine:  # noqa: ANN401
    import dask

    parts = frame.to_delayed()

    def run_tasks(task: bytes, numbers: list[int] | None) -> Answers:
        shared = dask.delayed(task, traverse=False)
        chosen = range(len(parts)) if numbers is None else numbers
        return list(dask.compute(*(dask.delayed(_answer_frame)(shared, number, parts[number]) for number in chosen)))

    return Engine(run_tasks)


def _answer_frame(task: bytes, number: int, frame: Any) -> tuple[int, bytes]:  # noqa: ANN401
    from ._pandas import stream_of

    return number, _native.answer(task, number, stream_of(frame).__arrow_c_stream__() if len(frame) else None)


def of_spark(frame: Any) -> Engine:  # noqa: ANN401
    def run_tasks(task: bytes, numbers: list[int] | None) -> Answers:
        def answer(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            from pyspark import TaskContext

            number = TaskContext.get().partitionId()
            if numbers is None or number in numbers:
                held = list(batches)
                stream = pa.Table.from_batches(held).__arrow_c_stream__() if held else None
                yield pa.record_batch({"number": [number], "answer": [_native.answer(task, number, stream)]})

        rows = frame.mapInArrow(answer, "number long, answer binary").collect()
        return [(row.number, bytes(row.answer)) for row in rows]

    return Engine(run_tasks)
