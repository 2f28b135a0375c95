import pytest
from plants import ROOT

from relmor import RelmorError
from relmor.reduction.catalogue import METHODS
from relmor.workflow.config import read_config
from relmor.workflow.plan import Plan

CLEAN = "eps: 1e-3\norders: [5, 10]\nexamples:\n  fom:\n    crossover: 2.5\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        ("# für\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("  ", "\t").encode(),
        CLEAN.replace(": ", ":\N{NO-BREAK SPACE}").encode(),
        CLEAN.replace("1e-3", "'1E-03'").replace("10", "010").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, content):
    (tmp_path / "c.yaml").write_bytes(content)
    expected = {"eps": 0.001, "orders": [5, 10], "examples": {"fom": {"crossover": 2.5}}}
    assert read_config(tmp_path / "c.yaml") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected settings"),
        (CLEAN + "eps: 1\n", "line 6: eps is set twice"),
        (CLEAN + "oders: [4]\n", "'oders' was unexpected"),
        (CLEAN + "methods: [irka]\n", "methods: 'irka' is not one of"),
        (CLEAN.replace("1e-3", "0,001"), "eps: '0,001' is not of type 'number'"),
        (CLEAN.replace("1e-3", "-1"), "eps: -1 is less than"),
        (CLEAN.replace("[5, 10]", "[5, 10"), "line 3"),
        (CLEAN + "  beam: {model: fom}\n", "reserved for the paper's model"),
        (CLEAN + "  a b: {model: fom}\n  a/b: {model: fom}\n", "both be saved as a_b"),
        (CLEAN + "    inputs: [0]\n", "inputs: 0 is less than"),
        (CLEAN + "    error_range: [9, 1]\n", "error_range must be"),
        (CLEAN + "    loop_range: [0, 1]\n", "loop_range: 0 is less than"),
        (CLEAN + "  a: {model: fom, loop_orders: [4]}\n", "'crossover' is a dependency"),
        ("examples:\n  fom:\n", "needs `orders`"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, cause):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(RelmorError, match=cause):
        Plan(ROOT, {"file": tmp_path / "c.yaml"})


def test_the_schema_knows_every_method():
    assert read_config(ROOT / "config.yaml", {"methods": list(METHODS)})["methods"] == list(METHODS)


@pytest.mark.parametrize(
    ("written", "read"), [("null", None), ("~", None), ("", None), ("no", "no"), ("1e3", "1e3")]
)
def test_null_leaves_a_matrix_out_and_all_else_names_a_variable(tmp_path, written, read):
    (tmp_path / "c.yaml").write_text(f"{CLEAN}    var: {{E: {written}}}\n")
    assert read_config(tmp_path / "c.yaml")["examples"]["fom"]["var"] == {"E": read}
