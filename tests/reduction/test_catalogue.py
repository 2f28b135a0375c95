from functools import partial

import pytest

from relmor import RelmorError
from relmor.reduction.catalogue import METHODS, method_of


def modal(plant, order, keep="slow"):
    return keep


def bt(plant, order):
    return None


def test_a_name_a_function_and_a_partial_are_methods():
    assert method_of("bst") is METHODS["bst"] is method_of(METHODS["bst"])
    assert (method_of(modal).label, method_of(modal).function) == ("modal", modal)
    assert method_of(partial(modal, keep="fast")).name == "modal(keep=fast)"
    assert method_of(bt).name == "bt (yours)"


def test_a_file_can_import_its_neighbour_and_is_read_again_after_an_edit(tmp_path):
    (tmp_path / "neighbour_of_mine.py").write_text("STEP = 10\n")
    file, found = tmp_path / "my file.py", []
    for k in (1, 2):
        file.write_text(f"from neighbour_of_mine import STEP\nf = lambda plant, r: {k} * STEP\n")
        found.append(method_of(f"{file}:f"))
    assert [(method.name, method.function(None, 1)) for method in found] == [("f", 10), ("f", 20)]


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        ("", "mine", "one of bt, .* mine.py:function; not 'mine'"),
        ("", "missing.py:f", "cannot read .*missing.py"),
        ("f = 1", "mine.py:f", "has no function 'f'"),
        ("def f(:", "mine.py:f", "raised SyntaxError.*line 1"),
    ],
)
def test_a_method_that_cannot_be_found_is_named(tmp_path, monkeypatch, text, given, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(RelmorError, match=message):
        method_of(given)
