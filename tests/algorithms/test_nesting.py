import math
from functools import cache

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mipt_qsvt as mq
from experiments.nesting import scattered
from mipt_qsvt.algorithms.amplify import amplified
from mipt_qsvt.circuits import reference
from mipt_qsvt.hardware.compiler import compile as compiler
from mipt_qsvt.qsvt import fixed_point, typical
from mipt_qsvt.qsvt.heralded import unbind
from tests import oracle

ENCODINGS = ["swap", "cnot", "counter"]


def made(hybrid, **options):
    defaults = {"p_star": None, "delta": 0.05, "degree": None, "encoding": "swap"}
    return amplified(hybrid, **defaults | {"split": "nested"} | options)


def closed_form(hybrid, record, **options):
    found, bits = made(hybrid, **options), tuple(map(int, record))
    return found.flag_probability(lambda c: reference.cluster_probability(found.wiring, c, bits))


def height(level):
    return 1 + max(map(height, level.inner), default=0)


@cache
def with_levels(qubits, depth, measurements, levels, skip=0):
    every = (scattered(qubits, depth, measurements, seed) for seed in range(100, 400))
    found = (h for h in every if max(map(height, made(h).levels), default=0) >= levels)
    hybrid = [next(found) for _ in range(skip + 1)][-1]
    drawn = cirq.Simulator(seed=skip).run(hybrid.to_cirq()).measurements
    record = "".join(str(drawn[key].item()) for key in sorted(drawn, key=int))
    return hybrid, record, oracle.post_select(hybrid.to_cirq(), record)[1]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("options", [{}, {"degree": 3}, {"largest_group": 3}])
@pytest.mark.parametrize("case", [(4, 7, 6, 2), (5, 6, 6, 2), (4, 10, 10, 3)])
def test_the_state_is_exact_and_the_flag_has_its_closed_form(case, options, encoding):
    hybrid, record, state = with_levels(*case)
    prep = mq.amplify(hybrid, record, split="nested", encoding=encoding, **options)
    flag, fidelity = oracle.flagged(prep, state)
    assert fidelity >= 1 - 1e-5
    assert flag == pytest.approx(closed_form(hybrid, record, encoding=encoding, **options), 1e-3)


@pytest.mark.parametrize("encoding", ENCODINGS)
@settings(max_examples=15)
@given(oracle.monitored_circuits(4, 7) | oracle.adaptive_circuits(), st.integers(0, 99))
def test_any_circuit_can_be_nested(encoding, circuit, seed):
    record, _, state = oracle.some_record(circuit, seed)
    hybrid, options = mq.HybridCircuit.from_cirq(circuit), {"largest_group": 1 + seed % 7}
    prep = mq.amplify(hybrid, record, split="nested", encoding=encoding, **options)
    expected = closed_form(hybrid, record, encoding=encoding, **options), 1
    assert oracle.flagged(prep, state) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("device", "encoding", "options"),
    [
        ("willow_pink", "swap", {}),
        ("weber", "cnot", {"degree": 3}),
        ("rainbow", "swap", {"largest_group": 3}),
    ],
)
def test_compiling_keeps_both_and_the_outline_is_its_size(device, encoding, options):
    hybrid, record, state = with_levels(4, 7, 6, 2, 1)
    prep = mq.amplify(hybrid, record, split="nested", encoding=encoding, **options)
    native = mq.compile_for(prep, device)
    expected = closed_form(hybrid, record, encoding=encoding, **options), 1
    assert oracle.flagged(native, state) == pytest.approx(expected, abs=1e-4)
    layers = [len(moment) for moment in native.circuit if len(moment.operations[0].qubits) == 2]
    outline = compiler.outline_of(unbind(prep)[0], compiler.Target(compiler.chips.load(device)))
    assert (outline.gates, outline.depth) == (sum(layers), len(layers))


def test_the_declared_gates_are_those_of_the_circuit():
    hybrid, record, _ = with_levels(4, 10, 10, 3)
    ops = mq.amplify(hybrid, record, split="nested").circuit.all_operations()
    wide = [(isinstance(op.gate, cirq.MatrixGate), len(op.qubits)) for op in ops]
    counted = sum(3 if brick else 6 * (k - 2) + 2 for brick, k in wide if k > 1)
    assert made(hybrid).gates == counted < made(hybrid, split=True).gates * 0.7


def test_a_shallow_chain_costs_a_power_of_its_width():
    narrow, wide = (
        np.median([made(scattered(n, 6, n, s)).gates for s in range(5)]) for n in (16, 32)
    )
    assert wide < 2**3 * narrow


def test_large_needs_far_fewer_gates_on_willow():
    prep = mq.amplify(oracle.case("large"), oracle.EXPECTED["large"]["record"], split="nested")
    native = mq.compile_for(prep, "willow_pink").circuit
    assert sum(len(op.qubits) == 2 for op in native.all_operations()) <= 1500


@pytest.mark.parametrize("bits", [1, 3, 8, 20])
def test_the_degree_is_the_least_whose_mean_flag_rate_suffices(bits):
    degree, rng = typical.least_degree(2.0**-bits, 0.05), np.random.default_rng(0)
    angles = np.arcsin(np.sqrt(rng.beta(3, 2 * (2**bits - 1), 4000)))
    threshold = typical.best(2.0**-bits, degree)[1]
    width = math.atanh(math.sqrt(threshold))
    chebyshev = np.cosh(degree * np.arccosh(np.cos(angles) * math.cosh(width) + 0j)).real
    mean = np.mean(1 - (chebyshev / math.cosh(degree * width)) ** 2)
    assert mean >= 0.95**2.5 - 0.02 and typical.best(2.0**-bits, degree - 2)[0] < 0.95**2.5


@given(st.floats(1, 24), st.floats(0.6, 1.6), st.floats(0.05, 0.8))
def test_an_inner_level_counts_on_no_more_than_its_mean_flag_rate(bits, angle, slack):
    p = 2.0**-bits
    degree = int(angle / p**0.5) // 2 * 2 + 1
    at, *drawn = (
        fixed_point.flag_probability(x, degree, slack * p) for x in (p, *typical.chances(p))
    )
    expected = min(at, np.mean(drawn))
    assert typical.dependable(p, degree, slack * p) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"split": "nested", "p_star": 0.01}, "cannot keep the promise of p_star"),
        ({"split": "nested", "sequence": "sign"}, "needs the optimal sequence"),
        ({"largest_group": 3}, 'needs split = "nested"'),
        ({"split": "tree"}, "split"),
    ],
)
def test_what_it_cannot_serve_is_refused(options, cause):
    with pytest.raises(mq.InputError, match=cause):
        mq.amplify(oracle.case("small"), "001", **options)
    with pytest.raises(mq.InputError, match=cause):
        mq.validate(oracle.case_spec("small", amplification=options))


def spec_of(tmp_path, hybrid, **sections):
    cirq.to_json(hybrid.to_cirq(), tmp_path / "circuit.json")
    return {"circuit": {"file": tmp_path / "circuit.json"}, **sections}


def test_an_error_nests_unless_the_spec_has_a_promise(tmp_path):
    hybrid = with_levels(4, 7, 6, 2)[0]
    spec = spec_of(tmp_path, hybrid, sampling={"error": 0.05}, observable={"window": False})
    for options, nested in (({}, True), ({"p_star": 0.01}, False), ({"split": True}, False)):
        table = mq.validate(spec | {"amplification": options}, records=2)
        assert table["ok"].all()
        assert (len(table["degrees"][0].split()) > len(made(hybrid).levels)) == nested


@pytest.mark.parametrize(
    "sections",
    [
        {"sampling": {"error": 0.03}},
        {"protocol": {"readout": "bell"}, "sampling": {"records": 100, "settings": 4}},
        {"protocol": {"name": "coherent", "readout": "bell"}, "sampling": {"settings": 4}},
    ],
)
def test_protocols_run_on_a_tree(tmp_path, sections):
    hybrid = with_levels(3, 7, 5, 2)[0]
    spec = spec_of(tmp_path, hybrid, amplification={"split": "nested"}, **sections)
    row = mq.run(spec, tmp_path / "run", workers=1, report=False).summary.iloc[0]
    exact = oracle.ensemble_purity(hybrid.to_cirq(), [0])
    assert abs(row["estimate"] - exact) <= 3.5 * row["stderr"] + row["bias_bound"]


def test_a_decoder_follows_a_tree(tmp_path):
    sent = {"message": [0], "p_star": 0.01, "degree": 3}
    spec = spec_of(tmp_path, with_levels(3, 7, 5, 2)[0], teleportation=sent)
    assert mq.validate(spec | {"amplification": {"split": "nested"}}, records=2)["ok"].all()
