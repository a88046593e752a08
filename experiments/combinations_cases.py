"""The features that `combinations.py` mixes, and the spec that each mixture stands for."""

from dataclasses import dataclass

import numpy as np

from experiments import combinations_truth as truth

OBSERVABLES = (
    *("purity", "renyi2_of_mean_purity", "mean_renyi2", "von_neumann", "moment3", "moment4"),
    *("mutual_information", "tripartite_information", "design_distance", "operator"),
    *("von_neumann_mutual_information", "von_neumann_tripartite_information"),
    *("pauli_moment1", "pauli_moment2", "pauli_moment3", "pauli_moment4"),
    "collision_purity",
)
FIDELITY = "teleportation_fidelity"
FEW = {"sampling.records": 24, "sampling.settings": 27, "sampling.shots": 64}
MANY = {"sampling.records": 200, "sampling.settings": 64, "sampling.shots": 256}

# feature -> value -> its weight in the draw, and the keys that it sets in the spec
FEATURES = {
    "state": {
        "plain": (12, {}),
        "reference": (4, {"observable.subsystem": "reference"}),
        "purified": (2, {"mixed.purified": True}),
        "mixed": (1, {"mixed.p_star": 1.0}),
        "teleportation": (7, {}),
    },
    "circuits": {
        "one": (7, {}),
        "family": (0.6, {}),
        "scrambled family": (0.4, {}),
        "own ensemble": (1, {}),
    },
    "protocol": {
        name: (weight, {"protocol.name": name})
        for name, weight in {
            "two_stage": 3,
            "coherent": 5,
            "post_selection": 3,
            "quantum_classical": 3,
            "auto": 2,
        }.items()
    },
    "readout": {"random": (3, {}), "bell": (1, {"protocol.readout": "bell"})},
    "observable": {
        name: ({"purity": 8, "collision_purity": 4}.get(name, 1), {}) for name in OBSERVABLES
    },
    "window": {
        "default": (2, {}),
        "on": (1, {"observable.window": True}),
        "off": (1, {"observable.window": False}),
    },
    "bases": {
        "default": (2, {}),
        "random": (1, {"sampling.bases": "random"}),
        "pauli": (1, {"sampling.bases": "pauli"}),
    },
    "sampling": {
        "few shots": (2, FEW),
        "many shots": (1, MANY),
        "error 0.06": (2, {"sampling.error": 0.06}),
        "error 0.02": (1, {"sampling.error": 0.02}),
    },
    "backend": {
        "qsim": (14, {}),
        "exact": (1, {}),
        "sampler": (1, {}),
        "virtual:willow_pink": (3, {}),
        "virtual:weber": (2, {}),
        "package": (2, {}),
    },
    "form": {"json": (1, {}), "sorted": (1, {}), "csv": (1, {})},
    "top_up": {"no": (3, {}), "yes": (1, {})},
    "merge": {"no": (4, {}), "yes": (1, {})},
    "later": {"no": (1, {}), "yes": (1, {})},
}

# Qubits, depth and rate. Families are few, because the mean of each takes a second.
SHAPES = (3, 3, 0.15), (4, 3, 0.1), (5, 2, 0.1)
FAMILY_SIZE, MOST_MEASUREMENTS, MESSAGE = 8, 3, 1


@dataclass(frozen=True)
class Case:
    """
    Attributes:
        shape: The brickwork's qubits, depth and rate.
        circuits: None for a family. An own ensemble has a second half, for a merge.
        later: What `analyze` is asked afterwards, if anything.
    """

    number: int
    features: dict[str, str]
    spec: dict
    shape: tuple[int, int, float]
    circuits: list[list[truth.Step]] | None
    later: dict | None

    @property
    def entangled(self):
        return None if self.features["state"] == "plain" else MESSAGE


def draw(seed, number):
    rng = np.random.default_rng([seed, number])
    features = _features(rng)
    # The copies of a coherent shot are simulated as one state.
    shapes = SHAPES[:1] if features["protocol"] == "coherent" else SHAPES
    # A pure state of three qubits has no tripartite information.
    shape = _pick(rng, SHAPES[1:] if "tripartite" in features["observable"] else shapes)
    spec = {"seed": int(rng.integers(2**31)), "observable": {}}
    for feature, value in features.items():
        for key, setting in FEATURES[feature].get(value, (0, {}))[1].items():
            section, name = key.split(".")
            spec.setdefault(section, {})[name] = setting
    circuits = None
    if features["circuits"].endswith("family"):
        spec["circuit"] = dict(zip(("qubits", "depth", "rate"), shape, strict=True))
        spec["circuit"] |= {"realizations": FAMILY_SIZE} if "error" not in spec["sampling"] else {}
    elif features["circuits"] == "own ensemble":
        circuits = [truth.brickwork(*shape, rng) for _ in range(2 * FAMILY_SIZE)]
    else:
        circuits = [_few_measurements(shape, rng)]
    if features["state"] == "teleportation":
        spec["teleportation"] = _decoder(circuits, shape[0], rng)
    else:
        if features["state"] != "plain":
            spec.setdefault("mixed", {})["qubits"] = [MESSAGE]
        spec["observable"] = _question(features["observable"], spec["observable"], shape[0], rng)
    later = None
    if features["later"] == "yes":
        kept = {k: v for k, v in spec["observable"].items() if k.startswith("subsystem")}
        later = _question(
            _pick(rng, OBSERVABLES), kept if rng.random() < 0.7 else {}, shape[0], rng
        )
    if features["circuits"] == "scrambled family":
        spec["circuit"] |= {"scramble": 1, "fixed_count": True}
        # Before a Haar brick, or at the end, a reset changes no mean of a spectrum.
        spec["circuit"]["reset"] = features["observable"] == "purity" and not later
        if "mixed" in spec and shape[0] // 2 == MESSAGE:
            spec["mixed"]["qubits"] = "middle"
    return Case(number, features, spec, shape, circuits, later)


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _features(rng):
    features = {}
    for feature, values in FEATURES.items():
        weights = np.array([weight for weight, _ in values.values()])
        features[feature] = str(rng.choice(list(values), p=weights / weights.sum()))
    if features["state"] == "teleportation":
        features["observable"] = FIDELITY
    copies = features["protocol"] == "coherent" and features["observable"][-1] in "34"
    spectrum = features["observable"].startswith("von_neumann") and features["bases"] == "random"
    if features["circuits"] != "one" or copies or spectrum:  # they would take a minute
        cheaper = {"many shots": "few shots", "error 0.02": "error 0.06"}
        features["sampling"] = cheaper.get(features["sampling"], features["sampling"])
    if features["backend"] != "package":
        del features["form"]
    if features["backend"] == "exact":  # it takes no shots that could be added to
        features["top_up"] = "no"
    return features


def _few_measurements(shape, rng):
    while True:
        steps = truth.brickwork(*shape, rng)
        if 1 <= sum(matrix is None for matrix, _ in steps) <= MOST_MEASUREMENTS:
            return steps


def _decoder(circuits, qubits, rng):
    """A threshold must suit every record, so only one known circuit gets more than degree 1."""
    decoder = {"message": [MESSAGE], "method": _pick(rng, ("petz", "pseudoinverse"))}
    if circuits and len(circuits) == 1:
        least = truth.Ensemble.of(circuits, qubits, MESSAGE).least_input_probability()
        if least > 0.03:
            return decoder | {"p_star": 0.99 * least}
    return decoder | {"method": "petz", "degree": 1}


def _question(name, given, qubits, rng):
    """An `[observable]` section that asks for `name`, on the subsystem in `given` if it can."""
    asked, order = given | {"names": [name]}, rng.permutation(qubits).tolist()
    some = sorted(order[: rng.integers(1, 3)])
    if name.endswith("information"):
        asked.pop("subsystem", None)
        return {"subsystems": [[q] for q in order[: 3 if "tripartite" in name else 2]]} | asked
    if name.startswith("pauli"):
        return asked | {"paulis": [" ".join(f"{_pick(rng, 'XYZ')}{q}" for q in some)]}
    if "subsystems" not in asked:
        asked.setdefault("subsystem", some)
    if name == "operator":
        region = asked.get("subsystem") or asked["subsystems"][0]
        size = (2 if region == "reference" else 2 ** len(region)) ** rng.integers(1, 3)
        matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
        matrix += matrix.conj().T
        asked["operator"] = matrix / np.linalg.norm(matrix, 2)
    return asked
