"""Parameters, parameter files and the state file."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from signals import estimator, feed, swing

from iwakf_ros.localization.settings import FUSION
from iwakf_ros.parameters import parameter_files
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.parameters.settings import ESTIMATOR, SIMULATOR
from iwakf_ros.stream import store
from iwakf_ros.stream.estimator import Estimator
from iwakf_ros.stream.sample import EVENTS, FUSION_EVENTS

ROOT = Path(__file__).parents[1]


def test_numbers_are_accepted_however_they_are_typed():
    given = {"model.length": 1, "process.noise_std": "1e-5", "coloring.order": 3.0}
    given |= {"model.C": [1, 0], "model.A": "[[1, 1e-2], [0, 1]]", "adaptation.frozen": "True"}
    parsed = ESTIMATOR.parse(given)
    assert [parsed[name] for name in given] == [1.0, 1e-5, 3, (1.0, 0.0), (1, 0.01, 0, 1), True]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"measurement__noise_std": -1}, r"measurement.noise_std is -1, but must be .* from 0"),
        ({"measurment__noise_std": 1}, "nearest valid name is measurement.noise_std"),
        ({"model__type": "spring"}, "model.type is 'spring', but must be one of"),
        ({"model__mass": float("nan")}, "model.mass is nan"),
        ({"coloring__order": 1000}, "coloring.order is 1000, .* up to 8"),
        ({"whiteness__lags": True}, "whiteness.lags is True"),
        ({"model__type": "discrete", "model__A": [1, 2, 3]}, "model.A is .* square"),
        ({"model__type": "discrete", "model__A": np.eye(33)}, "model.A is .* 1 to 32 rows"),
        ({"model__type": "discrete", "model__A": np.eye(2), "model__B": [1]}, "model.B .* 2 rows"),
        ({"model__A": [1]}, "model.type is 'constant_velocity', but must be continuous"),
        ({"initial__gamma": [0, 0, 1]}, "initial.gamma is .* 4 numbers"),
        ({"initial__gamma": [2, 0, 0, 1]}, "initial.gamma .* stable"),
        ({"measurement__noise_std": [1, 2]}, "one per named channel"),
    ],
)
def test_a_bad_parameter_is_named_in_one_line(parameters, words):
    with pytest.raises(InputError, match=words) as caught:
        estimator(**parameters)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.stem)
def test_every_shipped_config_makes_an_estimator(path):
    stream = Estimator(ESTIMATOR.parse(parameter_files.find(path, ESTIMATOR, "iwakf_node").values))
    names = stream.settings["measurement.channels"] or ("a",)
    results = feed(stream, np.tile(swing(80)[0], (len(names), 1)).T, names=names)
    assert results[-1].joint_state()[0] == list(names)


def section(name, text):
    return f"{name}:\n  ros__parameters: {{{text}}}\n"


GATE, ORDER = "gate.sigmas: 4", "coloring: {order: 3}"
FILES = {
    "repeated section": section("/**", GATE) + section("/**", ORDER),
    "wildcard and plain": section("/**/iwakf_node", GATE) + section("iwakf_node", ORDER),
    "other node": section("/**", f"{GATE}, {ORDER}") + section("imu", "sample_period: 0.5"),
    "other namespace": section("/left/iwakf_node", f"{GATE}, {ORDER}")
    + section("/right/**", "gate.sigmas: 9"),
    "foreign key": section("/**", f"robot_name: arm, {GATE}") + section("iwakf_node", ORDER),
    "renamed node": section("/**", GATE) + section("arm_filter", ORDER),
    "alias": section("a", "x: &g 4") + section("/**", f"gate.sigmas: *g, {ORDER}"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_parameter_file_is_read_as_ros_reads_it(tmp_path, name):
    (path := tmp_path / "p.yaml").write_text(FILES[name])
    found = parameter_files.find(path, ESTIMATOR, "iwakf_node")
    assert found.values == {"gate.sigmas": 4, "coloring.order": 3}


@pytest.mark.parametrize(
    ("text", "node", "words"),
    [
        (section("ekf_node", "frequency: 30"), None, "p.yaml has no section for /iwakf_node"),
        (section("/arm/**", GATE), "/leg/iwakf_node", "no section for /leg/iwakf_node"),
        (section("/**", "gate.sigma: 4"), None, "did you mean gate.sigmas"),
    ],
)
def test_parameters_that_reach_nobody_are_named(tmp_path, text, node, words):
    (path := tmp_path / "p.yaml").write_text(text)
    found = parameter_files.find(path, ESTIMATOR, "iwakf_node", node)
    assert found.values == {}
    assert words in found.notes[0]


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(30))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("model.type: pendulum", "outside any ros__parameters"),
        ("iwakf_node: {ros_parameters: {a: 1}}", "ros_parameters"),
        (section("/left/**", GATE) + section("/right/**", GATE), r"/left/\*\*, /right/.* --node"),
        (section("/**", "measurement.noise_std: '0,002'"), "0,002"),
        (section("/**", "model.A: &a [1, *a]"), "alias .a to itself"),
        (BOMB, "limit of 50,000 values"),
        (section("/**", "model.A: " + "[" * 2000 + "]" * 2000), "deeper than the limit"),
        (section("/**", f"model.A: {[0.0] * 10**6}"), "limit of 1,000,000 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_an_unusable_parameter_file_is_refused_in_one_line(tmp_path, text, words):
    (path := tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=words) as caught:
        ESTIMATOR.parse(parameter_files.find(path, ESTIMATOR, "iwakf_node").values)
    assert "\n" not in str(caught.value)


def test_the_reference_page_is_current():
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert ESTIMATOR.table() in page
    assert SIMULATOR.table() in page
    assert FUSION.table() in page
    diagnostics = (ROOT / "docs/diagnostics.md").read_text(encoding="utf-8")
    assert all(f"`{event}`" in diagnostics for event in EVENTS | FUSION_EVENTS)


def test_the_readme_example_runs(capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], {})
    assert "True" in capsys.readouterr().out


@pytest.fixture
def saved(tmp_path):
    stream, path = estimator(), tmp_path / "new" / "state.json"
    feed(stream, swing(700)[0])
    store.save(path, stream.signature, stream.stored())
    return stream, path


def test_a_restart_goes_on_from_what_was_saved(saved):
    stream, path = saved
    again = estimator()
    store.load(path, again)
    assert again.learned() == stream.learned()
    feed(again, swing(300, seed=1)[0])
    assert again.health()[0].gamma == pytest.approx(stream.health()[0].gamma, rel=1e-6)


def test_format_version_1_still_opens():
    store.load(ROOT / "test/formats/state_v1.json", stream := estimator())
    learned = stream.learned()
    assert learned["elbow"].gamma == (0.64, 0.28, -0.02, 0.07)
    assert learned["elbow"].noise_std == 0.0003


def test_an_interrupted_save_leaves_the_old_file(saved, monkeypatch):
    stream, path = saved
    before = path.read_bytes()

    def fail(_):
        raise OSError("the disk went away")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="went away"):
        store.save(path, stream.signature, {})
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 99}, "version 99"),
        ({"model": {"model.type": "pendulum"}}, "another model"),
        ({"channels": {"a": {"gamma": [9, 9, 9, 9], "noise_std": 1}}}, "stable"),
        ({"channels": []}, "corrupt"),
    ],
)
def test_an_unusable_state_file_is_reported(saved, change, words):
    stream, path = saved
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=words):
        store.load(path, stream)
