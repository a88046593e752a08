"""What a job is for, and what its bits will mean. This is stored while the job is out."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mipt_qsvt.store import upgrade
from mipt_qsvt.store.samples import DRAW, Samples, bit_strings

Point = tuple[str, int]  # a record, and a setting of it
DRAWS: Point = "", 0  # stands for the one point of the round that draws records


@dataclass(frozen=True)
class Request:
    """A job that is due. The round that draws records has no `points`, and a calibration no record.

    `lowering` scales the thresholds of the amplification, and `fold` the noise. `first` is the
    number of shots that each point has before these.
    """

    round: int
    points: tuple[Point, ...]
    shots: int
    lowering: float = 1.0
    fold: int = 1
    first: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class JobInfo:
    """Enough to check a job's results and turn them into samples, without compiling again.

    Attributes:
        program: A hash of the job's circuit, whose measurements have the `keys`, in order.
        qubits: The hybrid circuit's qubit behind each data bit; empty when records are drawn.
        places: The device's qubit behind each data bit, as "row_column"; empty without a device.
        data: The number of data bits, which come before the `flag` bits.
        symbols: The names of the rows of `values`, which has a column for each point.
        decoding: From the data bits after those of `qubits` to the record that they drew.
        holders, flag_places, seconds: As for `Samples`.
        sha256: Of the job's file, once it is written out.
    """

    task: str
    job: str
    program: str
    keys: list[str]
    stamp: str
    request: Request
    qubits: list[int]
    places: list[str]
    data: int
    flag: int
    symbols: list[str]
    values: np.ndarray = field(repr=False)
    bases: np.ndarray = field(repr=False)
    decoding: np.ndarray = field(repr=False)
    sha256: str = ""
    seconds: float = 0
    holders: list[list[Any]] = field(default_factory=list)
    flag_places: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int, int]:
        return max(1, len(self.request.points)), self.request.shots, self.data + self.flag

    @property
    def shots(self) -> int:
        return self.shape[0] * self.shape[1]

    def samples(self, bits: np.ndarray, source: dict[str, Any] | None = None) -> Samples:
        """From bits[point, shot, qubit]. `source` says where they came from."""
        points, bases, readings = self.request.points, self.bases, None
        data, flag = bits[..., : self.data], bits[..., self.data :]
        if len(self.decoding):
            # Sums wrap at 256, which keeps their parity.
            readings = (data[..., len(self.qubits) :] @ self.decoding[:-1] + self.decoding[-1]) % 2
        if self.request.round == DRAW and readings is not None:
            points = tuple((record, 0) for record in bit_strings(readings[0]))
            data, flag = data.swapaxes(0, 1), flag.swapaxes(0, 1)
            bases, readings = np.zeros((len(points), 0, 2)), None
        else:
            data = data[..., : len(self.qubits)]
        records, settings = zip(*points, strict=True)
        return Samples(
            job=self.job,
            round=self.request.round,
            records=list(records),
            settings=np.array(settings),
            bases=bases,
            qubits=self.qubits,
            data=data,
            flag=flag,
            stamp=self.stamp,
            places=self.places,
            source=source or {},
            readings=readings,
            fold=self.request.fold,
            first=self.request.first,
            seconds=self.seconds,
            holders=self.holders,
            flag_places=self.flag_places,
        )

    def to_dict(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if not isinstance(value, np.ndarray):
                return value
            content = base64.b64encode(value.astype("<f4").tobytes()).decode()
            return {"shape": value.shape, "float32": content}

        stored = {name: plain(value) for name, value in vars(self).items()}
        outer = {name: stored.pop(name) for name in ("task", "sha256", "seconds")}
        return outer | {"ticket": stored | {"request": vars(self.request)}}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "JobInfo":
        data = upgrade.ticket(stored.pop("ticket")) | stored
        arrays = {
            name: np.frombuffer(base64.b64decode(data[name]["float32"]), "<f4").reshape(
                data[name]["shape"]
            )
            for name in ("values", "bases", "decoding")
        }
        arrays["decoding"] = arrays["decoding"].astype(np.uint8)
        request = data["request"] | {"points": tuple(map(tuple, data["request"]["points"]))}
        fields: dict[str, Any] = {**data, **arrays, "request": Request(**request)}
        return cls(**fields)
