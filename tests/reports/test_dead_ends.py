"""Where there is no gait, the page and the terminal say why, and what to try next."""

import dataclasses
import shlex
import shutil

import pytest

import natloco_jax as nl
from natloco_jax.cli import output, run
from natloco_jax.driven.driven_gait import motor_gait
from natloco_jax.driven.motor_problem import model_for
from natloco_jax.gaits.certificate.rows import CRITERIA
from natloco_jax.reports.advice import next_steps
from tests.support.page import badges, visit


@pytest.fixture(scope="module")
def nothing(data):
    return nl.families(nl.load_mechanism(data / "no-gait.toml"), [1, 10])


def require_accepted(commands, monkeypatch):
    """Each command passes all the checks of its input, and comes to start its job."""

    def start(*_):
        raise StopIteration

    monkeypatch.setattr(output.Output, "job", start)
    for command in commands:
        with pytest.raises(StopIteration):
            run(shlex.split(command)[1:])


def test_no_gait_is_explained_with_a_command(opened, nothing, data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(nl, "families", lambda *_, **__: nothing)
    monkeypatch.setattr(output.CommandJob, "draw", lambda *_: None)
    shutil.copy(data / "no-gait.toml", "my robot.toml")
    assert run(["families", "my robot.toml", "--out", "."]) == 0
    page = opened((tmp_path / "report.html").read_text("utf-8"))
    assert page.text_content("#explanation p") == nothing.explanation != ""
    assert page.locator("#exchange .curve").count() == len(nothing.exchange.curves()) > 0
    assert page.is_visible("#portrait .robot") and not page.is_visible("#slider")
    command = page.text_content("#explanation code")
    assert command == "natloco suggest 'my robot.toml' --speed 10"
    assert capsys.readouterr().out.endswith(f"  {command}\n")
    require_accepted([command], monkeypatch)


def test_a_robot_with_motors_and_no_natural_gait_is_sent_to_drive(nothing, monkeypatch):
    powered = dataclasses.replace(nothing, mechanism=nl.load_mechanism("sleigh"))
    commands = list(next_steps(powered, "sleigh").values())
    assert [command.split()[1] for command in commands] == ["drive", "suggest"]
    require_accepted(commands, monkeypatch)


def test_a_run_that_does_not_settle_is_played(opened, resonance, monkeypatch):
    model = model_for(resonance.mechanism, resonance.frequencies)
    rows = motor_gait(model, 2.0, "not-settled"), motor_gait(model, 3.0, "run-fails")
    said = "At frequency 2, the run from rest does not settle.", "At frequency 3, the run fails."
    result = dataclasses.replace(resonance, gaits=(resonance[0], *rows), remarks=said)
    robot = "2seg --damping 0.05 --torque 0.3"
    page = opened(nl.report(result, robot=robot, at=2).html)
    assert badges(page)[1:] == ["does not settle", "its first 24 periods from rest"]
    assert page.text_content("#trouble p") == said[0]
    start = page.inner_html("#stage .now")
    page.locator(".clock").fill("50")
    assert page.inner_html("#stage .now") != start and page.is_visible("#joints .curve")
    command = page.text_content("#trouble code")
    assert robot in command
    require_accepted([command], monkeypatch)
    visit(page, "#at=3")
    assert page.text_content("#trouble p") == said[1] and page.is_visible("#stage .robot")


def test_each_row_of_a_certificate_says_what_it_checks(opened, three_page):
    page = opened(three_page, fragment="#certificate=open")
    assert set(page.evaluate("Object.keys(CHECKS)")) == set(CRITERIA)
    assert "equations of motion" in page.inner_text('#certificate td:has-text("rhs_defect")')


def test_a_page_names_its_robot_and_what_was_held(opened, data):
    for file, varied in (("v1/gaits.nc", ()), ("v2/driven-atlas.nc", ("body1.mass",))):
        result = nl.load(data / file)
        page = opened(nl.report(result, robot="mine.toml").html)
        held = nl.load_mechanism("sleigh").parameters if varied else result.mechanism.parameters
        held = {name: float(value) for name, value in held.items() if name not in varied}
        assert f"mine.toml, with {len(held)} fixed parameters" in page.inner_text("header")
        names, values = (page.locator(f"header {e}").all_text_contents() for e in ("dt", "dd"))
        assert dict(zip(names, map(float, values), strict=True)) == pytest.approx(held, rel=1e-6)
    page = opened(nl.report(nl.load(data / "v1" / "atlas.nc")).html)
    assert "Any that follow from epsilon or gamma change" in page.text_content("#parameters")
