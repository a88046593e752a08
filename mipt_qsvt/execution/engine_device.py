"""The processor that a folder runs on: as its jobs were compiled for it, and as it is today."""

import hashlib
import json
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from warnings import warn

import cirq
import cirq_google

from mipt_qsvt.backends import limits
from mipt_qsvt.backends.engine import Configuration, NoConfig, Patience, Service
from mipt_qsvt.errors import InputError, prefixed
from mipt_qsvt.hardware import chip
from mipt_qsvt.hardware.calibration import UnknownKeys
from mipt_qsvt.hardware.compiler.compile import Target
from mipt_qsvt.planning.targets import target_of
from mipt_qsvt.spec.spec import Spec
from mipt_qsvt.store.folder import RunFolder

_SETUP = "engine/setup.json"
_RECOMPILE = "--recompile (recompile=True)"
_WAY_ON = f"The finished jobs are kept. To compile the rest for today's device, add {_RECOMPILE}"


@dataclass
class EngineDevice:
    """A folder keeps its config, and its `revision` (run name, snapshot) until it recompiles."""

    folder: RunFolder
    service: Service
    patience: Patience
    config: str
    revision: Sequence[str]
    recompile: bool

    def __post_init__(self) -> None:
        self.started = (self.folder.path / _SETUP).exists()
        keys = "prefix", "config", "revision", "compiled_for"
        self._setup = self.folder.json(_SETUP, *keys) if self.started else {}
        # It keeps this folder's ids apart from those of any other with the same jobs.
        self.prefix = self._setup.get("prefix") or f"mq-{secrets.token_hex(8)}"
        self.config = self.config or self._setup.get("config", "")
        if self.started and not self.recompile:
            self.revision = self.revision if any(self.revision) else self._setup["revision"]
            if self.config != self._setup["config"]:
                raise InputError(
                    f"{self.folder.path} runs on the device config {self._setup['config']}, not "
                    f"{self.config}. To move the rest of the run there, add {_RECOMPILE}"
                )

    def target(self, spec: Spec) -> Target:
        """Every round is compiled for one calibration, so all use the same qubits."""
        self._first = self._today() if self.recompile or not self.started else None
        if self._first:
            device, calibration = self._first.device, self._first.calibration
        else:
            stored = self.folder.json(self._setup["compiled_for"], "device", "calibration")
            first = cirq.read_json(json_text=json.dumps(stored))
            device, calibration = first["device"], first["calibration"]
        (loaded, unknown), options = self._chip(device, calibration), spec.hardware
        if unknown:
            warn(f"{unknown}, so the qubits of {loaded.name} are chosen blindly", stacklevel=3)
        if self.started:  # the spec cannot change now, though a qubit that it names may have gone
            there = [[q.row, q.col] for q in loaded.qubits]
            if not all(q in there for q in options.chain or ()):
                warn("hardware.chain is ignored: a qubit of it has gone", stacklevel=3)
                spec = spec.changed(hardware={"chain": None})
            spec = spec.changed(hardware={"exclude": [q for q in options.exclude if q in there]})
        return target_of(spec, device, None if unknown else calibration, loaded.name)

    def store_setup(self) -> None:
        """Call it with the folder locked, and before any job is sent."""
        if not self.started and (self.folder.path / _SETUP).exists():
            raise InputError(f"another run has just begun in {self.folder.path}; run this again")
        if self._first:
            setup = {"prefix": self.prefix, "compiled_for": self.store_calibration(self._first)}
            setup |= {"config": self._first.selector["device_config_name"]}
            self.folder.write(_SETUP, json.dumps(setup | {"revision": self.revision}))

    def store_calibration(self, now: Configuration) -> str:
        text = cirq.to_json({"device": now.device, "calibration": now.calibration}, indent=None)
        name = f"calibrations/{hashlib.sha256(text.encode()).hexdigest()[:16]}.json"
        self.folder.write(name, text)
        return name

    def checked(self, circuits: Iterable[cirq.Circuit]) -> Configuration:
        """The device as it is now, if it can still run these."""
        now = self._today()
        loaded, _ = self._chip(now.device, now.calibration)
        for circuit in circuits:
            if gone := ", ".join(loaded.lacks(circuit)):
                raise InputError(f"this run uses {gone}, which {loaded.name} has lost. {_WAY_ON}")
            with prefixed(f"{_WAY_ON}, because "):
                limits.check_gates(circuit, now.device)
        return now

    def _today(self) -> Configuration:
        ask = partial(self.service.configuration, self.config, *self.revision)
        try:
            return self.patience.insist("reading the device config", ask)
        except NoConfig as error:
            way_on = f". {_WAY_ON}, and name a config with --config" if self.started else ""
            raise InputError(f"{error}{way_on}") from None

    def _chip(
        self, device: cirq_google.GridDevice, calibration: cirq_google.Calibration
    ) -> tuple[chip.Chip, str]:
        """With the reason, if the calibration could not be used."""
        try:
            return chip.load(device, calibration, self.service.processor), ""
        except UnknownKeys as error:
            return chip.load(device, None, self.service.processor), str(error)
