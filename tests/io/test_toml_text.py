"""The checks that mechanism and study files share."""

import pytest

from natloco_jax import InputError
from natloco_jax.io.toml_text import parse_toml, read_toml


def test_values_come_in_the_type_asked_for():
    top = parse_toml("Max-Angle = 2\nn = 3.0\nspeeds = 1\nname = \u201cIP\u201d\non = true", "s")
    top.check(max_angle=float, n=range(4), speeds=list[float], name=list[str], on=bool)
    assert repr(list(top.values())) == "[2.0, 3, [1.0], ['IP'], True]"
    assert top.get("absent") is None and not top.table("x")
    with pytest.raises(InputError, match="s, line 2: n is 3: give a whole number from 0 to 2"):
        top.typed("n", range(3))
    with pytest.raises(InputError, match="s: absent is missing"):
        top["absent"]


def test_a_list_with_decimal_commas_is_not_misread():
    assert parse_toml("v = [1,2,3]", "s")["v"] == [1, 2, 3]
    for text in ("[0,5, 1,5]", "[1, 2,5, 4]", "[0,5 , 2]"):
        with pytest.raises(InputError, match=r"s, line 2: .*decimal commas"):
            parse_toml(f"\nv = {text}", "s")


def test_a_code_page_is_not_guessed_in_a_name(tmp_path):
    (tmp_path / "s.toml").write_bytes('name = "Gaël"'.encode("cp1252"))
    with pytest.raises(InputError, match="save the file as UTF-8"):
        read_toml(tmp_path / "s.toml").typed("name", str)


KEPT = "Robots/A\u2013B\u00a0\u2212 \u201cx\u201d l\u2019a\u200b\ufeff #1 [0,5, 1,5].URDF"


@pytest.mark.parametrize(
    "quotes",
    [*((q, q) for q in ('"', "'", '"""', "'''")), "\u201c\u201d", "\u2018\u2019", '\u201c"'],
)
def test_repairs_leave_the_text_of_a_string_alone(quotes, tmp_path):
    left, right = quotes
    text = KEPT + "\n[[Body]]\n```\nx = 2\n" * (len(left) == 3)
    pasted = (
        f"```toml\nx\u00a0= \u22121 # it's\nfile = {left}{text}{right}\n[[Body]]\n[[body]]\n```"
    )
    (tmp_path / "s.toml").write_text(pasted, "utf-8")
    top = read_toml(tmp_path / "s.toml")
    assert (top["file"], top["x"], len(top.tables("body"))) == (text, -1, 2)
    assert top.where("body", 1).endswith(f"line {4 + text.count(chr(10))}")


def test_a_list_of_names_on_its_own_line_is_no_heading():
    assert parse_toml('files = [\n[["Arm.STL"]]\n]', "s")["files"] == [[["Arm.STL"]]]
