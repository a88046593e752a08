"""The run folder: the only state that a run has. Its layout is in docs/results.md."""

import errno
import json
import os
import platform
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import pyarrow as pa

from mipt_qsvt import __version__
from mipt_qsvt.errors import InputError, brief
from mipt_qsvt.spec.spec import Spec, parse
from mipt_qsvt.spec.tasks import Task, tasks
from mipt_qsvt.store import upgrade
from mipt_qsvt.store.design import Design, Draft
from mipt_qsvt.store.identity import Identity, beyond_growth, identity_of
from mipt_qsvt.store.samples import Samples
from mipt_qsvt.store.upgrade import FORMAT

_PACKAGES = ("cirq-core", "cirq-google", "qsimcirq", "numpy", "scipy", "pandas", "pyarrow")
_LOCK = ".lock"
_NEW = {"format": FORMAT, "versions": []}
_OWN = (
    "circuits",
    "samples",
    "exact",
    "trajectories",
    "jobs",
    "tickets",
    "engine",
    "calibrations",
    "summary.csv",
    "report.html",
    "report.png",
    "report.svg",
)


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)

    @property
    def exists(self) -> bool:
        return (self.path / "run.json").is_file()

    def manifest(self) -> dict[str, Any]:
        if not self.exists:
            raise InputError(f"{self.path} is not a run folder: it has no run.json")
        manifest = self.json("run.json", "format")
        if manifest["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"{self.path} has format {brief(manifest['format'])}, and this release reads "
                f"formats up to {FORMAT}; upgrade mipt-qsvt"
            )
        keys = "spec", "backend", "circuit_sha256", "versions"
        return upgrade.manifest(self.json("run.json", *keys))

    def drafts(self) -> Iterator[tuple[Task, Draft]]:
        spec, stored = self.spec(), self.manifest()
        every = tasks(spec, stored["realizations"])
        return zip(every, Draft.each(spec, every, stored["salt"], stored["backend"]), strict=True)

    def way_on(self) -> str:
        """How to get what is missing."""
        if self.exists and self.manifest()["backend"].startswith("package:"):
            return "`package` the spec again, and `ingest` the results of its jobs"
        return "run the spec again"

    def spec(self) -> Spec:
        return parse(self.manifest()["spec"], str(self.path / "run.json"))

    def identity(self) -> Identity:
        stored = self.manifest()
        return identity_of(self.spec(), stored["backend"], stored["circuit_sha256"])

    def check(self, spec: Spec, backend: str, circuit_sha256: str | None) -> None:
        """Refuses a folder that holds anything but this experiment."""
        if not self.exists:
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path} is a file, not a folder")
            # Other files are welcome, but none that the run would overwrite or take for its own.
            for name in _OWN:
                # run.json is looked for again, as a run that has just begun may have written both.
                if (self.path / name).exists() and not self.exists:
                    raise InputError(
                        f"{self.path} holds {name} but no run.json; choose another folder"
                    )
            return
        if changes := beyond_growth(self.identity(), identity_of(spec, backend, circuit_sha256)):
            raise InputError(
                f"{self.path} holds a different experiment ({changes}). "
                "Restore the spec, or choose another folder"
                + ". `analyze` can ask its shots for other observables"
                * ("observable." in changes)
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other runs out."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock: Any = nullcontext()
            if _can_lock(self.path / _LOCK):
                # The wait lets the workers of a killed run notice, and let go.
                lock = filelock.FileLock(self.path / _LOCK).acquire(timeout=2)
            else:
                warnings.warn(
                    f"the file system of {self.path} has no locks, so nothing keeps a second run "
                    "out; start only one at a time",
                    stacklevel=2,
                )
        except filelock.Timeout:
            raise InputError(f"another run is writing to {self.path}; wait for it") from None
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        with lock:
            yield

    @contextmanager
    def writing(
        self, spec: Spec, backend: str, circuit_sha256: str | None, **more: Any
    ) -> Iterator[None]:
        """Creates or reopens the folder, and locks it. `more` are further keys of run.json."""
        with self.locked():
            self.check(spec, backend, circuit_sha256)
            old = self.manifest() if self.exists else upgrade.manifest(_NEW)
            stored, used, versions = spec.to_dict(), old["versions"], _versions()
            if self.exists and circuit_sha256:  # the file keeps its first name
                stored["circuit"] = old["spec"]["circuit"]
            manifest = {"format": FORMAT, "spec": stored, "backend": backend}
            manifest |= {"circuit_sha256": circuit_sha256, **more}
            manifest["versions"] = used if versions in used else [*used, versions]
            if old | manifest != old:
                self.write("run.json", json.dumps(manifest | old | manifest, indent=2))
            yield

    def set_realizations(self, counts: dict[str, int]) -> None:
        manifest = self.manifest()
        manifest["realizations"] |= counts
        self.write("run.json", json.dumps(manifest, indent=2))

    def begun(self, task: str) -> bool:
        return (self.path / f"circuits/{task}.about.json").exists()

    def design(self, draft: Draft) -> Design | None:
        if not self.begun(draft.task):
            return None
        about = self.json(name := f"circuits/{draft.task}.about.json", "crc32", "stamp")
        del about["crc32"]
        try:
            return Design.model_validate(upgrade.design(about, draft, self.spec))
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path / name} is damaged; restore it") from None

    def circuit(self, task: str) -> str:
        """As Cirq JSON."""
        text = self._text(name := f"circuits/{task}.json")
        if zlib.crc32(text.encode()) != self.json(f"circuits/{task}.about.json", "crc32")["crc32"]:
            raise InputError(f"{self.path / name} is damaged; restore it")
        return text

    def check_unstarted(self, task: str) -> None:
        if (self.path / "samples" / task).exists():
            raise InputError(
                f"{self.path}/circuits/{task}.about.json is missing; restore it, or {self.way_on()}"
            )

    def add_design(self, design: Design, circuit: str) -> None:
        about = design.model_dump() | {"crc32": zlib.crc32(circuit.encode())}
        self.write(f"circuits/{design.task}.json", circuit)
        self.write(f"circuits/{design.task}.about.json", json.dumps(about))

    def values(self, kind: str, task: str, *, repair: bool = False) -> dict[str, Any] | None:
        """What was computed classically. With `repair`, a damaged file counts as missing."""
        if not (self.path / (name := f"{kind}/{task}.json")).exists():
            return None
        with suppress(InputError):
            stored = self.json(name)
            checksum, before = (
                stored.pop("crc32", None),
                self._text(name).rpartition(', "crc32"')[0],
            )
            # The text as it was written is quicker to check, but its layout is free to change.
            if checksum in (None, zlib.crc32(before.encode() + b"}")) or checksum == _checksum(
                stored
            ):
                return stored
        if not repair:
            raise self._replaceable(self.path / name)
        warnings.warn(f"{self.path / name} was damaged; it is computed again", stacklevel=2)
        return None

    def add_values(self, kind: str, task: str, values: dict[str, Any]) -> None:
        text = json.dumps(values)
        checksum = f'{", " * bool(values)}"crc32": {zlib.crc32(text.encode())}'
        self.write(f"{kind}/{task}.json", f"{text[:-1]}{checksum}}}")

    def trajectories(self, *, repair: bool = False) -> dict[str, dict[str, Any]]:
        """The exact backend's values, by task. `repair` removes a damaged file."""
        found: dict[str, dict[str, Any]] = {}
        for path in sorted((self.path / "trajectories").glob("[!.]*.json")):
            if (stored := self.values("trajectories", path.stem, repair=repair)) is None:
                path.unlink(missing_ok=True)
            else:
                found |= upgrade.trajectories(stored, path.stem)["tasks"]
        return found

    def add_trajectories(self, tasks: dict[str, dict[str, Any]]) -> None:
        """In one file, which is named after the first of them."""
        self.add_values("trajectories", next(iter(tasks)), {"tasks": tasks})

    def samples(self, design: Design, *, repair: bool = False) -> Iterator[Samples]:
        """The task's stored jobs. `repair` sets damaged ones aside, to be run again."""
        for path in sorted((self.path / "samples" / design.task).glob("[!.]*.parquet")):
            if (samples := self.read_samples(path)) is not None:
                if samples.stamp != design.stamp:
                    raise InputError(
                        f"{path} is from another experiment; move it out of the folder"
                    )
                yield samples
            elif repair:
                kept = path.rename(path.with_suffix(".damaged"))
                warnings.warn(f"{kept} was damaged; its job is due again", stacklevel=2)
            else:
                raise self._replaceable(path)

    def read_samples(self, path: Path) -> Samples | None:
        """None for a damaged file."""
        content = path.read_bytes()
        try:
            return Samples.from_parquet(content)
        except (pa.ArrowException, OSError, ValueError, LookupError, TypeError):
            return None

    def sample_path(self, task: str, job: str) -> Path:
        return self.path / "samples" / task / f"{job}.parquet"

    def add_samples(self, task: str, job: str, parquet: bytes) -> None:
        self.write(f"samples/{task}/{job}.parquet", parquet)

    def write(self, name: str, content: str | bytes) -> None:
        """All of the file or none of it, whenever the process or the machine stops."""
        path = self.path / name
        path.parent.mkdir(exist_ok=True, parents=True)
        partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _text(self, name: str) -> str:
        try:
            return (self.path / name).read_text(encoding="utf-8")
        except (FileNotFoundError, UnicodeDecodeError):
            raise InputError(f"{self.path / name} is missing or damaged; restore it") from None

    def json(self, name: str, *keys: str) -> dict[str, Any]:
        try:
            data = json.loads(self._text(name))
        except json.JSONDecodeError:
            data = None
        if not isinstance(data, dict) or not data.keys() >= set(keys):
            raise InputError(f"{self.path / name} is damaged; restore it")
        return data

    def _replaceable(self, path: Path) -> InputError:
        return InputError(f"{path} is damaged; restore it, or {self.way_on()}")


def _can_lock(path: Path) -> bool:
    """Some network file systems cannot, and filelock reports that in several ways."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno in (errno.EAGAIN, errno.EACCES)
    return True


def _checksum(values: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(values).encode())


@cache
def _versions() -> dict[str, str]:
    ours = {"mipt-qsvt": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _PACKAGES}
