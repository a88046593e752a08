from matplotlib.figure import Figure

import mipt_qsvt as mq


def test_panels_with_different_curves_have_their_own_legends(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    spec = {
        "circuit": {"qubits": 3, "depth": 2, "rate": [0.1, 0.3], "realizations": 2},
        "observable": {"subsystems": [[0], [1]], "paulis": ["Z0", "X1"]},
        "sampling": {"records": 2},
    }
    mq.run(spec, tmp_path, backend="exact", workers=1)
    first, *_, last = ([t.get_text() for t in a.get_legend().texts] for a in drawn[0].axes)
    assert first == ["subsystem 0", "subsystem 1"]
    assert last == ["subsystem X1", "subsystem Z0"]
