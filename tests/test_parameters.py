import pytest

from relia.cli import main
from relia.report.reproduce import _split


@pytest.mark.parametrize(
    ("text", "path"),
    [
        (r"output=C:\Users\new\table seed=7", r"C:\Users\new\table"),
        (r"output=\\server\My  Files\ seed=7", "\\\\server\\My  Files\\"),
        (" seed=7  output=O'Brien's runs ", "O'Brien's runs"),
        (r'output="C:\a b=c" seed=7', r"C:\a b=c"),
        ("seed='7' 'output=a b'", "a b"),
        (r"output=a\ b seed=7", "a b"),
        ("output= seed=7", ""),
    ],
)
def test_a_value_may_hold_backslashes_and_spaces(text, path):
    assert _split([text]) == {"output": path, "seed": "7"}


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [("sede=7", "did you mean 'seed'"), ("seed=x", "must be a number"), ("seed", "name=value")],
)
def test_a_bad_parameter_is_an_error(tmp_path, capsys, parameter, cause):
    assert main(["reproduce", "--out", str(tmp_path), "--params", parameter]) == 2
    assert cause in capsys.readouterr().err and not list(tmp_path.iterdir())
