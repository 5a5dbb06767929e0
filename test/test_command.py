"""The iwakf command: its files, its exit codes and its care for what exists."""

import json
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from signals import read_estimates, scenario_data, swing, write_csv

from iwakf_ros.cli import main
from iwakf_ros.replay import InputError, replay

ROOT = Path(__file__).parents[1]
STANDARD = ["-p", "adaptation.frozen:=true", "-p", "process.noise_std:=0.1"]


def iwakf(*words):
    return main([str(word) for word in words])


@pytest.fixture
def recording(tmp_path):
    y, x = scenario_data("sf2", 1500)
    return write_csv(tmp_path / "in.csv", angle=y[:, 0], real=x[:, 0, 0])


def test_a_simulated_bag_passes_its_checks(tmp_path, capsys):
    pytest.importorskip("rosbags")
    assert iwakf("simulate", "sf1", "--duration", 20, "--output", tmp_path / "bag") == 0
    checks = ["--truth", "/ground_truth", "--require-white", "--max-rmse", 3e-4]
    checks += ["--config", ROOT / "config/sf1.yaml"]
    assert (
        iwakf(
            "replay", tmp_path / "bag", "-o", tmp_path / "out", "--topic", "/measurement", *checks
        )
        == 0
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    channel = summary["channels"]["pendulum"]
    assert (summary["format_version"], summary["verdict"], summary["passed"]) == (1, "white", True)
    assert channel["prediction_rmse"] < 0.95 * channel["white_filter_prediction_rmse"]
    assert channel["velocity_rmse"] == pytest.approx(0.073, rel=0.1)
    assert channel["nis"] == pytest.approx(1, abs=0.1)
    assert iwakf("simulate", "sf1", "--output", tmp_path / "bag") == 2
    assert "exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (["--require-white", *STANDARD], 1, "FAILED: angle is not white"),
        (["--max-rmse", 1e-6], 1, "FAILED: angle has an RMSE"),
        (["-p", "gate.sigma:=3"], 2, "nearest valid name is gate.sigmas"),
        (["-p", "gate.sigmas=3"], 2, "NAME:=VALUE"),
        (["--config", "absent.yaml"], 2, "cannot read absent.yaml"),
        (["--max-rmse", "nan"], 2, "max_rmse is nan"),
    ],
)
def test_exit_codes_come_with_the_reason(recording, tmp_path, capsys, flags, code, words):
    assert iwakf("replay", recording, "-o", tmp_path / "out", "--truth", "real", *flags) == code
    assert words in capsys.readouterr().err


def test_runs_repeat_exactly_and_differences_are_caught(recording, tmp_path):
    replay(recording, tmp_path / "one")
    assert replay(recording, tmp_path / "two", expect=tmp_path / "one", tolerance=0)
    for name in ("estimates.csv", "summary.json", "report.html", "learned.yaml"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()
    changed = replay(recording, parameters={"coloring.order": 1}, expect=tmp_path / "one")
    assert not changed
    assert "in the earlier run" in changed.failures[0]


def test_learned_yaml_starts_where_the_run_ended(recording, tmp_path):
    first = replay(recording, tmp_path).summary["channels"]
    again = replay(
        recording, config=tmp_path / "learned.yaml", parameters={"adaptation.frozen": True}
    )
    for name, channel in again.summary["channels"].items():
        assert channel["gamma"] == pytest.approx(first[name]["gamma"], rel=1e-6)
        assert channel["measurement_noise_std"] == pytest.approx(
            first[name]["measurement_noise_std"]
        )


def test_files_of_format_version_1_still_open(tmp_path):
    earlier, path = ROOT / "test/formats", write_csv(tmp_path / "in.csv", elbow=[0.1, 0.2])
    outcome = replay(
        path,
        config=earlier / "learned_v1.yaml",
        expect=earlier / "estimates_v1.csv",
        tolerance=0.01,
    )
    assert outcome
    assert outcome.summary["channels"]["elbow"]["gamma"] == pytest.approx([0.64, 0.28, -0.02, 0.07])


def test_nothing_is_overwritten_unasked(recording, tmp_path):
    out = tmp_path / "out"
    replay(recording, out)
    (out / "notes.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(InputError, match="--overwrite"):
        replay(recording, out)
    with pytest.raises(InputError, match="would change the input"):
        replay(out / "estimates.csv", out, overwrite=True)
    recording.write_text(recording.read_text() + "oops,1,2\n" * 500)
    with pytest.raises(InputError, match="line 1502"):
        replay(recording, out, overwrite=True)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    assert replay(write_csv(recording, b=np.arange(5.0)), out, overwrite=True)
    assert "b.position" in read_estimates(out)
    assert (out / "notes.txt").read_text() == "mine"


def test_an_interrupted_run_leaves_nothing(tmp_path):
    path, out = write_csv(tmp_path / "long.csv", a=swing(300_000)[0]), tmp_path / "out"
    command = [sys.executable, "-m", "iwakf_ros.cli", "replay", path, "-o", out]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not any(out.glob(".partial-*/track")):
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        assert process.communicate()[1] == "iwakf: interrupted\n"
    assert process.returncode == 130
    assert not out.exists()


def test_names_stay_text_and_the_report_is_self_contained(tmp_path):
    names = ['<script src="x">', "=SUM(A1), two"]
    replay(write_csv(tmp_path / "in.csv", **dict.fromkeys(names, swing(700)[0])), tmp_path)
    assert "'=SUM(A1), two.position" in read_estimates(tmp_path)
    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert set(names) <= set(words)
    assert sum(tag == "figure" for tag, _ in tags) == 12
    assert all("src" not in more and more.get("href", "#").startswith("#") for _, more in tags)


def test_compare_draws_every_figure(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    assert iwakf("compare", "--runs", 2, "--samples", 400, "-o", tmp_path) == 0
    assert len([path for path in tmp_path.glob("*.png") if path.stat().st_size > 10_000]) == 6
    assert "PR_IWAKF" in capsys.readouterr().out
    assert iwakf("compare", "-o", tmp_path) == 2
