"""`iwakf fuse`, on bags and on folders of tables."""

import json

import numpy as np
import pytest
from drives import moments, recorded, yaw_of

from iwakf_ros.cli import main
from iwakf_ros.replay import fuse
from iwakf_ros.scenarios.rover import FIXES, IMU, WHEELS

pytest.importorskip("rosbags")


def iwakf(*words):
    return main([str(word) for word in words])


@pytest.fixture
def folder(tmp_path):
    rows = {"odom": ["time,vx,wz"], "imu": ["time,wz"], "position": ["time,x,y"]}
    rows["truth"] = ["time,x,y,yaw"]
    for k, moment in enumerate(moments(40)):
        rows["truth"].append(
            ",".join(map(str, (k / 10, *moment.pose.shift[:2], yaw_of(moment.pose))))
        )
        for index, m in moment.said:
            name, *values = {
                IMU: ("imu", m.angular[2]),
                WHEELS: ("odom", m.linear[0], m.angular[2]),
                FIXES: ("position", *m.position[:2]),
            }[index]
            rows[name].append(",".join(map(str, (k / 10, *values))))
    (path := tmp_path / "drive").mkdir()
    for name, lines in rows.items():
        (path / f"{name}.csv").write_text("\n".join(lines) + "\n")
    return path


def test_a_folder_gives_a_trajectory_a_map_and_plain_words(folder, capsys):
    assert iwakf("fuse", folder, "-o", out := folder / "out", "--truth", "truth") == 0
    assert "chosen by content" in capsys.readouterr().out
    rows = recorded.table_of(out / "trajectory.csv")
    assert ",".join(rows.dtype.names).startswith("time,x,y,yaw,vx,wz,var_x,var_y,cov_xy")
    assert rows["time"] == pytest.approx(np.arange(400) / 10)
    assert np.isfinite(rows.tolist()).all()
    page = (out / "report.html").read_text()
    assert all(word in page for word in ("<svg", "95% ellipse", "truth", "Its position scatters"))
    assert json.loads((out / "summary.json").read_text())["rmse"] < 2.5


def test_the_trajectory_is_causal(folder, tmp_path):
    fuse(folder, tmp_path / "whole")
    for path in folder.iterdir():
        header, *lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join([header, *(s for s in lines if float(s.split(",")[0]) < 25)]))
    fuse(folder, tmp_path / "part")
    whole, part = ((tmp_path / name / "trajectory.csv").read_text() for name in ("whole", "part"))
    assert whole.startswith(part)


def test_the_checks_set_the_exit_code(folder, tmp_path, capsys):
    run = "fuse", folder, "--truth", "truth", "--overwrite", "-o"
    assert iwakf(*run, tmp_path / "a", "--max-rmse", 5) == 0
    assert iwakf(*run, tmp_path / "b", "--max-rmse", 0.01) == 1
    assert iwakf(*run, tmp_path / "b", "--expect", tmp_path / "a") == 0
    assert iwakf(*run, tmp_path / "b", "--expect", tmp_path / "a", "-p", "imu0:=''") == 1
    assert iwakf("fuse", folder, "-o", tmp_path / "a") == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [("time,current\n0,1\n", "none of the columns of a sensor"), ("", "odom.csv")],
)
def test_a_bad_table_is_named_and_leaves_no_output(folder, tmp_path, capsys, text, cause):
    (folder / "odom.csv").write_text(text)
    assert iwakf("fuse", folder, "-o", tmp_path / "out") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_learned_yaml_starts_the_next_run(folder, tmp_path):
    first = fuse(folder, tmp_path / "out").summary["sensors"]["pose0"]["learned"]
    frozen = {"adaptation.frozen": True}
    fuse(folder, tmp_path / "again", config=tmp_path / "out/learned.yaml", parameters=frozen)
    assert repr(first["position_noise"]) in (tmp_path / "again/learned.yaml").read_text()


def test_the_topics_of_a_bag_are_picked_by_type(tmp_path):
    assert iwakf("simulate", "rover", "--duration", 30, "-o", tmp_path / "bag") == 0
    summary = fuse(tmp_path / "bag", truth="/ground_truth").summary
    topics = {name: sensor["topic"] for name, sensor in summary["sensors"].items()}
    assert topics == {"imu0": "/imu/data", "odom0": "/wheel/odometry", "pose0": "/fix/pose"}
    assert summary["rmse"] < 2.5
