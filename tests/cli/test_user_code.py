import pytest


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"import desim\nproblem = (\n", "mine.py, line 2 is not valid Python"),
        ("problem = 1\n".encode("utf-16"), "not valid Python in UTF-8"),
        (b"other = 1\n", "defines no 'problem'"),
        (b"def problem(): return 3\n", "gives int, not a desim.Problem"),
    ],
)
def test_a_file_without_a_problem_gets_one_message(desim_cli, tmp_path, content, cause):
    (tmp_path / "mine.py").write_bytes(content)
    ran = desim_cli("optimize", f"{tmp_path / 'mine.py'}:problem")
    assert (ran.code, len(ran.err.splitlines())) == (2, 1)
    assert cause in ran.err
