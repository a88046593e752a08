"""The jobs that a task still lacks.

Round 1 draws records, and round 2 takes the data. Later rounds repeat round 2 for records that have
too few flagged shots. Those decisions read the flags alone, never the data bits, so they add no
bias. On a device, round 0 runs beside round 2 and measures the readout errors, and round -1 tries a
circuit that the server may find too long.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, product

from mipt_qsvt import mitigations, protocols
from mipt_qsvt.engine_limits import MOST_JOB_SECONDS, MOST_JOB_SHOTS
from mipt_qsvt.store.design import Design
from mipt_qsvt.store.job_info import DRAWS, Point, Request
from mipt_qsvt.store.progress import Progress
from mipt_qsvt.store.samples import CALIBRATE, DRAW, MEASURE, TRIAL

_SHOTS_PER_JOB = 2**16  # the most that an interruption can cost, unless one setting has more
JOB_SECONDS = 0.9 * MOST_JOB_SECONDS  # a job's time is only an estimate


def due(progress: Progress) -> list[Request]:
    """The rest of the first unfinished round."""
    if (design := progress.design).is_calibration:
        return _calibration(progress)
    if design.facts.needs_no_job:
        return []
    if first := _trial(progress) + _drawing(progress):
        return first
    own = design.on_device and not mitigations.of(design).shares_calibration
    calibration = _calibration(progress) if own and None in design.facts.known else []
    return calibration + _measurements(progress)


def examples(design: Design) -> list[Request]:
    """A small job for each circuit that will run. The first takes the data."""
    record = "0" * design.facts.measurements * protocols.of(design).draws_first
    fold = max(mitigations.of(design).folds)
    draws = [Request(DRAW, (), design.budget.records)] * (design.facts.only_record is None)
    return [Request(MEASURE, ((record, 0),), design.budget.shots, fold=fold), *draws]


def calibration_bits(places: int, setting: int) -> list[int]:
    """The bits that a calibration prepares: in one setting 1 on the first half of its qubits, and
    in the next on the second half. That is no palindrome, so it also shows the order of the bits.
    """
    return [(setting + (i < places // 2)) % 2 for i in range(places)]


def _trial(progress: Progress) -> list[Request]:
    if not progress.design.placement.needs_trial or progress.points(MEASURE):
        return []
    example = examples(progress.design)[0]
    return [] if progress.points(TRIAL, example.fold) else [replace(example, round=TRIAL, shots=2)]


def _drawing(progress: Progress) -> list[Request]:
    if progress.design.facts.only_record is not None:
        return []
    gaps = _gaps(progress, Request(DRAW, (), progress.design.budget.records), DRAWS)
    return [Request(DRAW, (), shots, first=first) for first, shots in gaps]


def _calibration(progress: Progress) -> list[Request]:
    """Due again if the qubits have changed, or if the budget has grown."""
    design, done, missing = progress.design, progress.points(CALIBRATE), dict[Point, int]()
    places = design.placement.places or sorted({place for place, _ in progress.calibrated})
    most = _most_shots(design)
    for parity in (0, 1):
        prepared = zip(places, calibration_bits(len(places), parity), strict=True)
        least = min((progress.calibrated[pair] for pair in prepared), default=0)
        if least < design.budget.calibration_shots:
            setting = max((s + 2 for _, s in done if s % 2 == parity), default=parity)
            missing["", setting] = min(most, design.budget.calibration_shots - least)
    shots = max(missing.values(), default=0)
    groups = [list(missing)] if 2 * shots <= most else [[point] for point in missing]
    return [Request(CALIBRATE, tuple(group), shots) for group in groups if group]


def _measurements(progress: Progress) -> list[Request]:
    """A retry doubles the degree where that costs nothing else, and otherwise the shots."""
    design, usable, budget = progress.design, Counter[str](), progress.design.budget
    mitigation, records = mitigations.of(design), list(progress.sample())
    # A higher degree would add noise on a device, and need another polynomial with inputs.
    deepen = design.amplification.degree is None and not (design.on_device or design.inputs)
    for retry in range(design.sampling.retries + 1):
        if deepen and protocols.of(design).draws_first:
            shots, lowering = budget.shots, 4.0**-retry
        else:
            shots, lowering = (
                max(budget.shots, min(budget.shots << retry, _most_shots(design))),
                1.0,
            )
        every = (
            Request(MEASURE + retry, (), mitigation.shots(shots, fold), lowering, fold)
            for fold in mitigation.folds
        )
        if requests := [job for one in every for job in _jobs(progress, one, records)]:
            return requests
        usable.update(record for record, _ in progress.usable[MEASURE + retry])
        records = [r for r in records if usable[r] < max(2, budget.settings / 2)]
    return []


def _most_shots(design: Design) -> int:
    per_setting, per_shot = design.placement.rates
    return max(1, int(min(MOST_JOB_SHOTS, (JOB_SECONDS - 5 * per_setting) / (per_shot or 1e-9))))


def _gaps(progress: Progress, every: Request, point: Point) -> Iterator[tuple[int, int]]:
    """The first and the number of each stretch of shots that is missing, and fits a job."""
    most = _most_shots(progress.design)
    for gap in progress.gaps(every.round, every.fold, point, every.shots):
        yield from ((first, min(most, gap.stop - first)) for first in gap[::most])


def _jobs(progress: Progress, every: Request, records: Sequence[str]) -> Iterator[Request]:
    design, missing = progress.design, defaultdict[tuple[int, int], dict[int, Point]](dict)
    settings, (per_setting, per_shot) = design.budget.settings, design.placement.rates
    for i, point in enumerate(product(records, range(settings))):
        for gap in _gaps(progress, every, point):
            missing[gap][i] = point
    # Each job has its price on a processor, so there a run that is sized has few.
    most = MOST_JOB_SHOTS if design.on_device and design.sampling.error else _SHOTS_PER_JOB
    for (first, shots), points in missing.items():
        in_time = int(JOB_SECONDS / (per_setting + shots * per_shot or 1e-9))
        size = max(1, min(design.placement.points_per_job, most // shots, in_time))
        if size > settings:
            size -= size % settings  # a record's settings share their preparation
        # By their places among all, so that a resumed run makes the jobs of an unbroken one.
        for _, some in groupby(points, key=lambda i: i // size):
            yield replace(every, points=tuple(points[i] for i in some), shots=shots, first=first)


def uncovered(due: Sequence[Request], out: Sequence[Request]) -> tuple[list[int], list[Request]]:
    """Which of the jobs that are `out` are still wanted, and what is due beside them."""

    def keys(request: Request) -> list[tuple[int, int, int, Point]]:
        return [(request.round, request.fold, request.first, p) for p in request.points or [DRAWS]]

    open_, kept = {key for request in due for key in keys(request)}, []
    for i, request in enumerate(out):
        if open_.issuperset(keys(request)):
            open_.difference_update(keys(request))
            kept.append(i)
    rest = ((r, tuple(key[-1] for key in keys(r) if key in open_)) for r in due)
    return kept, [replace(r, points=points) if r.points else r for r, points in rest if points]
