"""Writes records to a folder, a file for each topic."""

import shutil
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Self

import polars as pl

from connectors.codec.records import ISO, record_messages
from engine.base.errors import InputError
from engine.records.catalogue import TOPICS
from engine.records.topic import Records, Topic

FORMATS = ("parquet", "ndjson", "csv")

_ROWS_HELD = 200_000
_ZSTD_LEVEL = 1  # as small as the default for these columns, in two thirds of the time
_FORMULA = r"^(\s*[=+@-]|[\t\r])"  # what a spreadsheet would run


class RecordWriter:
    """A writer of output records to a folder, with one file for each topic, even an empty topic.

    Use it in a `with` statement. The files appear only if that ends without an error.
    """

    def __init__(self, folder: Path, file_format: str = "parquet") -> None:
        if file_format not in FORMATS:
            raise InputError(f"there is no format {file_format!r}: choose from {', '.join(FORMATS)}")
        self._folder, self._format = Path(folder), str(file_format)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._unfinished = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
        except OSError as error:
            raise InputError(f"{folder}: cannot write to this folder: {error.strerror}") from None
        self._thread = ThreadPoolExecutor(1, "writer")
        self._files = {
            topic: _TopicFile(topic, self._unfinished / f"{name}.{self._format}", self._thread)
            for name, topic in TOPICS.items()
        }

    @property
    def counts(self) -> dict[str, int]:
        """The number of rows given so far, by topic."""
        return {topic.name: file.rows for topic, file in self._files.items()}

    def write(self, records: Records) -> None:
        for topic, frame in records:
            self._files[topic].add(frame)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                for path in [file.finish() for file in self._files.values()]:
                    path.replace(self._folder / path.name)
        finally:
            self._thread.shutdown()
            shutil.rmtree(self._unfinished, ignore_errors=True)


class _TopicFile:
    """One topic's output file, whose rows are buffered and written on a background thread."""

    def __init__(self, topic: Topic, path: Path, thread: ThreadPoolExecutor) -> None:
        self.rows = 0
        self._thread = thread
        self._writing: Future[None] | None = None
        self._flat = replace(topic, fields={**topic.fields, **topic.measures}, measures={})
        self._path = path
        self._held = [topic.empty]
        self._written = 0
        self._parts: list[Path] = []

    def add(self, frame: pl.DataFrame) -> None:
        self._held.append(frame)
        self.rows += frame.height
        if self.rows - self._written >= _ROWS_HELD or len(self._held) > 2000:
            self._flush()

    def finish(self) -> Path:
        """Write the remaining rows, and return the path of the complete file."""
        if self._writing:
            self._writing.result()
        if self._path.suffix == ".parquet":
            parts = [pl.scan_ipc(self._parts, glob=False)] if self._parts else []
            whole = pl.concat([*parts, pl.concat(self._held, rechunk=True).lazy()])
            whole.sink_parquet(self._path, compression_level=_ZSTD_LEVEL)
        else:
            self._append(self._held)
        return self._path

    def _flush(self) -> None:
        if self._writing:
            self._writing.result()
        self._writing = self._thread.submit(self._append, self._held)
        self._held, self._written = [self._flat.empty], self.rows

    def _append(self, frames: list[pl.DataFrame]) -> None:
        frame = pl.concat(frames, rechunk=True)
        if self._path.suffix == ".parquet":  # polars cannot add to a Parquet file, so it is made from parts
            self._parts.append(self._path.absolute().with_suffix(f".{len(self._parts)}.arrow"))
            frame.write_ipc(self._parts[-1], compression="lz4")
        else:
            with self._path.open("ab") as file:
                if self._path.suffix == ".csv":
                    safe = frame.with_columns(pl.col(pl.String).str.replace(_FORMULA, "'$1"))
                    safe.write_csv(file, include_header=not file.tell(), datetime_format=ISO)
                else:
                    lines = record_messages(self._flat, frame).select("value")
                    lines.write_csv(file, include_header=False, quote_style="never")
