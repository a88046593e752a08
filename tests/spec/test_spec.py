from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mipt_qsvt as mq
from mipt_qsvt.spec import spec

FAMILY = "[circuit]\nqubits = 4\ndepth = 2\nrate = 0.1\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("seed = 1", r"needs a \[circuit\] section"),
        ("[circuit", "not valid TOML"),
        ("[circuit]\nqubits = 4\ndepth = 2", "rate is missing"),
        (FAMILY + 'file = "a.json"', "not both"),
        (FAMILY.replace("0.1", "20"), r"circuit\.rate: .* 1, not 20"),
        (FAMILY.replace("0.1", "nan"), r"circuit\.rate: .*finite"),
        (FAMILY.replace("0.1", "[0.1, 0.1]"), r"circuit\.rate: lists a value twice"),
        (FAMILY.replace("0.1", "[]"), r"circuit\.rate"),
        (FAMILY.replace("4", "true"), r"circuit\.qubits"),
        (FAMILY + "realisations = 3", "did you mean 'realizations'"),
        (FAMILY + "shots = 3", r"belongs under \[sampling\]"),
        (FAMILY + "seed = 3", "at the top"),
        (FAMILY + "realizations = 1000000", "limit is 100,000"),
        (FAMILY + "[sampling]\nshots = 1", r"sampling\.shots"),
        (FAMILY + "[amplification]\ndegree = 4", r"amplification\.degree: must be odd"),
        (FAMILY + "[observable]\nsubsystem = [1, 4]", r"subsystem: qubit 4 is outside"),
        (FAMILY.replace("4", "5") + 'boundary = "periodic"', "even number"),
        ('[circuit]\nfile = "absent.json"', r"cannot read .*absent\.json"),
    ],
)
def test_a_bad_spec_gets_one_line_and_no_folder(text, cause, tmp_path):
    (tmp_path / "spec.toml").write_text(text)
    with pytest.raises(mq.InputError, match=cause) as caught:
        mq.run(tmp_path / "spec.toml", tmp_path / "run", workers=1)
    assert "\n" not in str(caught.value)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_marked_encodings_and_crlf(encoding, tmp_path):
    (tmp_path / "a").write_bytes(f"# é\n{FAMILY}".replace("\n", "\r\n").encode(encoding))
    (tmp_path / "b").write_text(FAMILY)
    assert spec.load(tmp_path / "a") == spec.load(tmp_path / "b")


values = st.recursive(
    st.integers(-2, 9) | st.floats() | st.booleans() | st.sampled_from(["haar", "open", "x"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=1)
    ),
    max_leaves=4,
)
FIELDS = [
    (section, key)
    for section, field in spec.Spec.model_fields.items()
    for key in getattr(field.annotation, "model_fields", ())
]


@settings(max_examples=300)
@given(st.sampled_from(FIELDS), values)
def test_any_value_is_refused_or_survives_being_stored(field, value):
    data = {"circuit": {"qubits": 4, "depth": 2, "rate": 0.1}}
    data.setdefault(field[0], {})[field[1]] = value
    parsed = None
    with suppress(mq.InputError):
        parsed = spec.parse(data, "test")
    assert parsed is None or spec.parse(parsed.to_dict(), "test").to_dict() == parsed.to_dict()
