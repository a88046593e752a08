"""One job's shots, and their Parquet form: a row per shot."""

import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

TRIAL, CALIBRATE, DRAW, MEASURE = -1, 0, 1, 2  # the rounds
_OPTIONAL = ("fold", "first", "seconds", "holders", "flag_places")
_METADATA, _CHECKSUM = b"mipt_qsvt", b"mipt_qsvt_crc32"


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples:
    """The shots of one job.

    Attributes:
        job: The job's id.
        round: 0 calibrates the readout, 1 draws records, 2 measures them, and later ones top up.
        records: Each point's record. In round 1 every shot is a point, with the record it drew.
        settings: Each point's setting within its record and round.
        bases: [point, data qubit] -> (x_exponent, axis_phase_exponent) of the last PhasedXZGate.
        qubits: The hybrid circuit's qubit that each data bit belongs to; empty in round 1. In a
            calibration it is -1 for a bit that belongs to none.
        data: bits[point, shot, data qubit].
        flag: bits[point, shot, flag qubit], all 0 in a flagged shot.
        stamp: That of the task's circuit.
        places: The device's qubit behind each data bit, as "row_column".
        source: Where the shots came from, such as Engine's ids.
        readings: bits[point, shot, entry], if each shot drew its own record. `records` are "".
        fold: 3 if the circuit was folded to three times its noise.
        first: The number of shots that each point had before these.
        seconds: The job's estimated time on the processor; NaN if that is not stored.
        holders: For each entry of a drawn record: its number, the device's qubit that held it, and
            whether it was inverted there.
        flag_places: The device's qubit behind each flag bit.
    """

    job: str
    round: int
    records: list[str]
    settings: np.ndarray
    bases: np.ndarray
    qubits: list[int]
    data: np.ndarray
    flag: np.ndarray
    stamp: str
    places: list[str]
    source: dict[str, Any]
    readings: np.ndarray | None = None
    fold: int = 1
    first: int = 0
    seconds: float = math.nan
    holders: Sequence[Sequence[Any]] = ()
    flag_places: Sequence[str] = ()

    @property
    def flagged(self) -> np.ndarray:
        return np.asarray(~self.flag.any(axis=-1))

    @property
    def all_places(self) -> list[str]:
        """Of the data, the record and the flag."""
        return [*self.places, *(place for _, place, _ in self.holders), *self.flag_places]

    @property
    def prepared(self) -> np.ndarray:
        """Of a calibration: the bits[point, qubit] that its one gate has prepared."""
        return self.bases[..., 0].round().astype(int)

    def without_bits(self) -> "Samples":
        none = np.zeros((len(self.records), 0, 0), np.uint8)
        return replace(self, data=none, flag=none, readings=None if self.readings is None else none)

    def fingerprints(self) -> dict[object, int]:
        """A hash of each point's shots, in any order, as a file of counts has none.

        The drawing of records counts as one point.
        """
        arrays = [self.data, self.flag] + ([] if self.readings is None else [self.readings])
        bits = np.concatenate(arrays, axis=-1)
        hashes = [hash(tuple(sorted(bit_strings(point)))) for point in bits]
        if self.round == DRAW:
            return {
                (self.round, self.first): hash(
                    tuple(sorted(zip(self.records, hashes, strict=True)))
                )
            }
        points = zip(self.records, self.settings.tolist(), hashes, strict=True)
        return {(self.round, self.fold, self.first, *point): found for *point, found in points}

    def table(self) -> pa.Table:
        points, shots, _ = self.data.shape
        point = np.repeat(np.arange(points), shots)
        names, codes = np.unique(self.records, return_inverse=True)
        shared = pa.DictionaryArray.from_arrays(codes.astype(np.int32)[point], names)
        return pa.table(
            {
                "record": shared if self.readings is None else _strings(self.readings),
                "setting": self.settings.astype(np.int32)[point],
                "flagged": self.flagged.ravel(),
                "bits": _strings(self.data),
                "flag_bits": _strings(self.flag),
            }
        )

    def to_parquet(self) -> bytes:
        points, shots, _ = self.data.shape
        row = np.arange(points * shots + 1)
        # A setting's basis stands once, on its first shot.
        offsets = (-(-row // shots) * self.bases[0].size).astype(np.int32)
        bases = pa.ListArray.from_arrays(offsets, self.bases.astype(np.float32).ravel())
        about = {"job": self.job, "round": self.round, "qubits": self.qubits, "shots": shots}
        about |= {"stamp": self.stamp, "places": self.places, "source": self.source}
        table = self.table().append_column("basis", bases)
        about |= {"drawn": self.readings is not None}
        about |= {name: getattr(self, name) for name in _OPTIONAL}
        text = json.dumps(about).encode()
        sink = pa.BufferOutputStream()
        pq.write_table(
            table.replace_schema_metadata({_METADATA: text, _CHECKSUM: _checksum(text)}),
            sink,
            compression="zstd",
            write_page_checksum=True,
        )
        return sink.getvalue().to_pybytes()

    @classmethod
    def from_parquet(cls, content: bytes) -> "Samples":
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        table = file.read(use_threads=False)
        text = table.schema.metadata[_METADATA]
        if table.schema.metadata[_CHECKSUM] != _checksum(text):
            raise ValueError("the metadata does not match its checksum")
        about = json.loads(text)
        shape = (table.num_rows // about["shots"], about["shots"])
        first = table.select(["record", "setting", "basis"]).take(np.arange(shape[0]) * shape[1])
        bases = first["basis"].combine_chunks().flatten().to_numpy()
        records = first["record"].cast(pa.string()).to_pylist()
        return cls(
            job=about["job"],
            round=about["round"],
            records=[""] * shape[0] if about["drawn"] else records,
            readings=_bits(table["record"], shape) if about["drawn"] else None,
            settings=first["setting"].to_numpy(),
            bases=bases.reshape(shape[0], len(about["qubits"]), 2),
            qubits=about["qubits"],
            data=_bits(table["bits"], shape),
            flag=_bits(table["flag_bits"], shape),
            stamp=about["stamp"],
            places=about["places"],
            source=about["source"],
            **{name: about[name] for name in _OPTIONAL if name in about},
        )


def bit_strings(bits: np.ndarray) -> list[str]:
    """
    >>> bit_strings(np.array([[0, 1], [1, 1]], np.uint8))
    ['01', '11']
    """
    return _strings(bits).to_pylist()


def bits_of(records: Sequence[str]) -> np.ndarray:
    """The inverse of `bit_strings`."""
    text = np.frombuffer("".join(records).encode(), np.uint8)
    return text.reshape(len(records), len(records[0]) if records else 0) - np.uint8(ord("0"))


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)


def _strings(bits: np.ndarray) -> pa.Array:
    rows = int(np.prod(bits.shape[:-1]))
    offsets = np.arange(rows + 1, dtype=np.int64) * bits.shape[-1]
    text = np.ascontiguousarray(bits + np.uint8(ord("0"))).ravel()
    return pa.LargeStringArray.from_buffers(rows, pa.py_buffer(offsets), pa.py_buffer(text))


def _bits(column: pa.ChunkedArray, shape: tuple[int, int]) -> np.ndarray:
    array = column.combine_chunks()
    width = len(array[0].as_py())
    text = np.frombuffer(array.buffers()[2] or b"", np.uint8, len(array) * width)
    return (text - np.uint8(ord("0"))).reshape(*shape, width)
