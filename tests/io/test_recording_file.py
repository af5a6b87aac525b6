"""Recordings as people, spreadsheets and trackers save them."""

import numpy as np
import pytest

import natloco_jax as nl

T = np.arange(30) / 10
X, Y, ANGLE = 1.5 + T, -T / 4, np.round(np.sin(T), 3)


def lines(*columns):
    return "".join(",".join(f"{x:.12g}" for x in row) + "\n" for row in zip(*columns, strict=True))


PLAIN = "time,x,y,heading\n" + lines(T, X, Y, ANGLE)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "run.csv").write_text(text, encoding, newline="")
        return nl.load_recording(tmp_path / "run.csv", **options).columns

    return read


def assert_same(found, expected):
    assert list(found) == list(expected)
    np.testing.assert_allclose(list(found.values()), list(expected.values()), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (PLAIN, {}),
        (
            PLAIN.replace(",", ";").replace(".", ",").replace("\n", ";;\r\n"),
            {"encoding": "utf-8-sig"},
        ),
        (PLAIN.replace(",", "\t").upper(), {"encoding": "utf-16"}),
        ("Pool, run 3\n\n" + PLAIN.replace(",", ", ") + ",,,\n-,-,-,-\n", {}),
        ("t,x,y,heading\n" + lines(T, X, Y, np.degrees(ANGLE)), {"degrees": True}),
        ("mass A\nt,x,y,a\n" + lines(T, X, Y, ANGLE), {"columns": {"a": "heading"}}),
        (
            "Time (ms),x [px],y [px],Heading (deg)\n"
            + lines(1e3 * T, 50 * X, -50 * Y, -np.degrees(ANGLE)),
            {"scale": 0.02, "y_down": True},
        ),
        ("time,x,y,heading\n[s],m,,deg\n" + lines(T, X, Y, np.degrees(ANGLE)), {}),
    ],
    ids=["plain", "european", "utf-16", "title", "degrees", "tracker", "units", "row of units"],
)
def test_each_form_gives_the_same_numbers(read, text, options):
    assert_same(read(text, **options), {"time": T, "x": X, "y": Y, "heading": ANGLE})


@pytest.mark.parametrize("individuals", ["", "individuals" + ",fish" * 6 + "\n"])
def test_deeplabcut(read, individuals):
    header = "scorer" + ",net" * 6 + f"\n{individuals}bodyparts" + ",Head" * 3 + ",tail" * 3
    header += "\ncoords" + ",x,y,likelihood" * 2 + "\n0,,,,,,\n"
    sure = np.where(T == 1, 0.1, 0.99)
    text = header + lines(np.arange(1, 31), 50 * X, 50 * Y, sure, X, X, sure)
    x, y = (np.append(np.nan, np.where(T == 1, np.nan, own)) for own in (X, -Y))
    found = read(text, fps=10, scale=0.02, markers={"head": (1, 0)})
    assert_same(found, {"time": np.arange(31) / 10, "head.x": x, "head.y": y})
    for missing, options in {"--fps": {"scale": 1}, "--scale": {"fps": 1}}.items():
        with pytest.raises(nl.InputError, match=missing):
            read(text, **options)


@pytest.mark.parametrize("header", ["#multi:\n,a,,b,\nt,x,y,x,y", "t,a_x,a_y,x_{b},y_{b}"])
def test_two_markers(read, header):
    found = read(f"{header}\n" + lines(T, X, Y, Y, X))
    assert_same(found, {"time": T, "a.x": X, "a.y": Y, "b.x": Y, "b.y": X})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (PLAIN.replace("\n0.4,", "\n\n0.1,"), "row 7: the time 0.1 follows 0.3"),
        (PLAIN.replace("\n0.4,", "\n,"), "row 6: it has no time"),
        (PLAIN.replace(",1.9,", ",lost,"), "row 6: x is 'lost'"),
        (PLAIN.replace(",1.9,", ",1,9,"), "row 6: it has more cells"),
        (PLAIN.replace("heading", "x"), "row 1: two columns are called 'x'"),
        (PLAIN.replace("time", "clock"), "row 1: no header has a `time`"),
        ("time,x\n" + lines(T[:5], X[:5]), "row 6: it is too short, with 5 rows"),
        ("time,x\n", "row 1: it is too short, with 0 rows"),
        ("time,joint1\n" + lines(T, np.degrees(ANGLE)), "row 1: joint1 .* --degrees"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_refusal_names_the_file_the_row_and_the_cause(tmp_path, text, said):
    (tmp_path / "run.csv").write_text(text)
    with pytest.raises(nl.InputError, match=f"run.csv, {said}"):
        nl.fit(nl.load_mechanism("swimmer"), nl.load_recording(tmp_path / "run.csv"), "body2.k2")


def test_a_motor_plays_its_column_of_a_table(tmp_path):
    path = nl.save_mechanism(nl.load_mechanism("twistcar"), tmp_path / "car.toml")
    path.write_text(path.read_text().replace("angle = 0.5", 'angle.table = "stroke.csv"'))
    turn = np.linspace(0, 2 * np.pi, 33)
    text = "time,motor2,motor1\n" + lines(turn, turn, 0.1 + np.sin(turn) + np.sin(3 * turn) / 4)
    (tmp_path / "stroke.csv").write_text(text.replace(",", ";").replace(".", ","))
    (motor,) = nl.load_mechanism(path).motors
    np.testing.assert_allclose([motor.offset, *motor.amplitude], [0.1, 1, 0, 0.25], atol=1e-9)
    for wrong in (text.replace("motor1", "motor3"), text.replace("\n0,", "\n-1,")):
        (tmp_path / "stroke.csv").write_text(wrong)
        with pytest.raises(nl.InputError, match="'motor1' with no gap, at evenly spaced times"):
            nl.load_mechanism(path)
