"""A table's parts, on this machine's threads or on a Dask cluster. All that is asked of them is a map and a sum."""

import abc
import collections
import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from copulakit.data.threads import serial_blas, thread_count

Part = TypeVar("Part")
Result = TypeVar("Result")


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process too, since a forked child inherits no threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="copulakit")


@functools.cache
def _keep_heap(process: int) -> None:
    """Have the allocator reuse a chunk's memory, which it would otherwise return and fault in again.

    glibc raises its thresholds to the size of the largest block that has been freed (see mallopt(3)). This one
    is never touched, so it costs nothing there or elsewhere.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def _quietly(function: Callable[..., Result], *arguments: Any) -> Result:
    _keep_heap(os.getpid())
    # Overflow in a trial step or an unused branch is expected, and callers test what comes out.
    with np.errstate(all="ignore"):
        return function(*arguments)


class Partitions(abc.ABC, Generic[Part]):
    @abc.abstractmethod
    def map(self, function: Callable[..., Result], *arguments: Any) -> "Partitions[Result]":
        """``function(part, *arguments)`` for each part, kept where that part is."""

    @abc.abstractmethod
    def sum(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """The results of ``function(part, *arguments)``, joined in order with ``+``."""


class LocalPartitions(Partitions[Part]):
    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts

    def __len__(self) -> int:
        return len(self._parts)

    def results(self, function: Callable[..., Result], *arguments: Any) -> Iterator[Result]:
        """The result for each part in order, with only a few computed ahead."""
        threads = thread_count()
        if threads == 1 or len(self._parts) == 1 or threading.current_thread().name.startswith("copulakit"):
            yield from (_quietly(function, part, *arguments) for part in self._parts)
            return
        waiting: collections.deque[Future[Result]] = collections.deque()
        with serial_blas():
            try:
                for part in self._parts:
                    waiting.append(_pool(threads, os.getpid()).submit(_quietly, function, part, *arguments))
                    if len(waiting) > 2 * threads:
                        yield waiting.popleft().result()
                while waiting:
                    yield waiting.popleft().result()
            finally:
                for future in waiting:
                    future.cancel()

    def map(self, function: Callable[..., Result], *arguments: Any) -> "LocalPartitions[Result]":
        return LocalPartitions(list(self.results(function, *arguments)))

    def sum(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return _add(self.results(function, *arguments))


def _add(results: Any) -> Any:
    return functools.reduce(lambda total, result: total + result, results)


class _Task:
    """A function with its arguments, which Dask neither searches nor copies for each partition."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self._function, self._arguments = function, arguments
        self.name = f"copulakit-{os.urandom(12).hex()}"

    def __dask_tokenize__(self) -> str:
        return self.name

    def on_numbered(self, part: Any, numbers: pd.Series) -> Any:
        """`run`, on a partition and the number of its first row, from the numbers of its rows counting from one."""
        return self.run(part, int(numbers.iloc[0]) - 1 if len(numbers) else 0)

    def run(self, *leading: Any) -> Any:
        with serial_blas():
            return _quietly(self._function, *leading, *self._arguments)


class DaskPartitions(Partitions[Part]):
    """Parts that stay on Dask's workers. One that is lost with its worker is made again from its recipe."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self._parts = list(parts)

    @staticmethod
    def of(table: Any) -> "DaskPartitions[Any]":
        import dask

        return DaskPartitions(dask.persist(*table.to_delayed()))

    def _calls(self, function: Callable[..., Any], arguments: Sequence[Any], *further: Sequence[Any]) -> list[Any]:
        import dask

        task = dask.delayed(shared := _Task(function, arguments), traverse=False, name=shared.name)
        run = dask.delayed(_Task.run, pure=False)
        return [run(task, *leading) for leading in zip(self._parts, *further)]

    def numbered(self, function: Callable[..., Result], *arguments: Any) -> "DaskPartitions[Result]":
        """As `map`, but `function` also gets the number of its part's first row."""
        import dask

        starts = list(itertools.accumulate(self.sum(_length), initial=0))
        return DaskPartitions(dask.persist(*self._calls(function, arguments, starts)))

    def map(self, function: Callable[..., Result], *arguments: Any) -> "DaskPartitions[Result]":
        import dask

        return DaskPartitions(dask.persist(*self._calls(function, arguments)))

    def sum(self, function: Callable[..., Result], *arguments: Any) -> Result:
        import dask

        level = self._calls(function, arguments)
        while len(level) > 1:
            level = [dask.delayed(_add, pure=False)(level[k : k + 8]) for k in range(0, len(level), 8)]
        return level[0].compute()


def futures_behind(table: Any) -> list[Any]:
    """The futures that hold a Dask table's rows, if it was persisted on a cluster. They end with their client."""
    if "distributed" not in sys.modules or not hasattr(table, "expr"):
        return []
    return list(sys.modules["distributed"].futures_of(table))


def unmerged_partitions(table: Any) -> list[Any]:
    """A Dask DataFrame's partitions as its owner knows them, which Dask's optimiser might merge."""
    optimised = table.to_delayed()
    return optimised if len(optimised) == table.npartitions else table.to_delayed(optimize_graph=False)


def lazy_table(table: Any, names: Sequence[str], function: Callable[..., Any], *arguments: Any) -> Any:
    """The Dask DataFrame of floats whose partitions are ``function(partition, its first row's number, *arguments)``.

    It is made of steps that Dask knows to keep rows in place. Otherwise Dask would join it to its table by the index,
    which may start again in each partition.
    """
    meta = table._meta[[]].assign(**dict.fromkeys(names, np.empty(0)))
    numbers = table.map_partitions(_ones, meta=_ones(meta)).cumsum()
    return table.map_partitions(_Task(function, arguments).on_numbered, numbers, meta=meta, enforce_metadata=False)


def _ones(part: Any) -> pd.Series:
    return pd.Series(1, index=part.index, dtype=np.int64)


def _length(part: Any) -> list[int]:
    return [len(part)]


class Accumulator(dict[Any, Any]):
    """Named partial sums that add key by key, so that one pass over the partitions can gather several."""

    def __add__(self, other: "Accumulator") -> "Accumulator":
        return Accumulator(self | {key: self[key] + value if key in self else value for key, value in other.items()})
