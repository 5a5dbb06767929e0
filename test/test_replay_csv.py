"""CSV files as people save them."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from signals import estimator, feed, positions, read_estimates, swing, write_csv

from iwakf_ros.replay import InputError, replay

Y = np.round(swing(150)[0], 6)
EXPECTED = positions(feed(estimator(), Y))[:, 0]


def text(header="time,angle", time=lambda k: f"{k / 100}", row="{},{}"):
    return "\n".join([header, *(row.format(time(k), y) for k, y in enumerate(Y))]) + "\n"


def iso(k):
    return (
        datetime(2026, 3, 1, 23, 59, 59) + timedelta(milliseconds=10 * k)
    ).isoformat() + "+02:00"


CLEAN = text()
FORMS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": re.sub(r"(-?\d+)\.([\de-]+)", r'"\1,\2"', CLEAN).encode(),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "title rows": ("Run 7, bench\nDate,2026-01-31\n\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\n,\n\n").encode(),
    "spaces and trailing comma": CLEAN.replace(",", " , ").replace("\n", ",\n").encode(),
    "letter case": text("TIME (s),Angle").encode(),
    "text column": text("frame,time,angle", row="base,{},{}").encode(),
    "iso dates": text(time=iso).encode(),
    "epoch seconds": text(time=lambda k: f"{1772400000 + k // 100}.{k % 100:02d}").encode(),
    "epoch nanoseconds": text(time=lambda k: 1772400000 * 10**9 + k * 10**7).encode(),
    "named unit": text("time_ms,angle", time=lambda k: 10 * k).encode(),
    "plotjuggler": text(
        "__time,/js/header/stamp,/js/j/position,/js/j/velocity,/js/j/effort",
        row="{0},{0},{1},0,0\n{0}1,,,,",
    ).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(tmp_path, form):
    (tmp_path / "in.csv").write_bytes(FORMS[form])
    replay(tmp_path / "in.csv", tmp_path / "out")
    (found,) = [v for k, v in read_estimates(tmp_path / "out").items() if k.endswith(".position")]
    assert np.array_equal(found, EXPECTED)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no header row"),
        (b"a,b\n1,2\n", "no header row with a `time` column"),
        (b"time,a\n", "no samples"),
        (b"time,a\n0,\n1,nan\n", "none of its 2 samples"),
        (b"time,a,a\n0,1,2\n", "2 columns named 'a'"),
        (b"time,a\n0,1\n1,oops\n", "line 3: in column 'a', 'oops' is not a number"),
        (b"time,a\n0,1\n#REF!,2\n", "line 3: the time '#REF!'"),
        (b"time,a,b\n0,1,(2.5)\n", "in column 'b'"),
        (b"time,a\n0,1\n1,2,5\n", "line 3: 3 cells"),
        (b'time,a\n0,"1,234"\n', "'1,234' is ambiguous"),
        (b"time;a\n0,1;1.234\n", "'1.234' is ambiguous"),
        (b"time,a\n01/02/2024,1\n", "line 2: the time '01/02/2024'"),
        (b"time,a\n0,1\n5000000,2\n10000000,3\n", "--time-unit"),
        ("time,\xe4\n0,1\n".encode("cp1252"), "save it as UTF-8"),
        (b"time,a\n0," + b"1" * 1_000_001, "longer than the limit"),
        (("time," + ",".join(f"c{i}" for i in range(300)) + "\n0").encode(), "max_channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_file_gets_a_message_and_no_output(tmp_path, content, words):
    (tmp_path / "in.csv").write_bytes(content)
    with pytest.raises(InputError, match=words):
        replay(tmp_path / "in.csv", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_every_sample_has_a_finite_row_despite_blanks_and_bad_stamps(tmp_path):
    lines = CLEAN.splitlines()
    lines[40], lines[60], lines[80] = "0.39,", "0.58,0.1", "5000,0.1"
    (tmp_path / "in.csv").write_text("\n".join(lines))
    summary = replay(tmp_path / "in.csv", tmp_path / "out").summary
    table = read_estimates(tmp_path / "out")
    assert list(table)[:5] == [
        "time",
        *(f"angle.{q}{s}" for s in ("", "_std") for q in ("position", "velocity")),
    ]
    assert np.isfinite(list(table.values())).all()
    assert (len(table["time"]), table["used"].sum(), summary["dropped"]) == (150, 148, 2)
    assert [summary["counts"][k] for k in ("missing_value", "duplicate_stamp", "wild_stamp")] == [
        1,
        1,
        1,
    ]


def test_rates_truth_columns_and_chosen_channels(tmp_path):
    y, truth = swing(800, noise=0.02)
    path = write_csv(tmp_path / "in.csv", gyro=y, other=y, real=truth)
    chosen = {"model.type": "constant_rate", "measurement.channels": ["gyro"]}
    outcome = replay(path, tmp_path / "out", parameters=chosen, truth="real", max_rmse=0.015)
    assert outcome
    table = read_estimates(tmp_path / "out")
    assert list(table)[:3] == ["time", "gyro.velocity", "gyro.velocity_std"]
    expected = np.sqrt(np.mean((table["gyro.velocity"] - truth) ** 2))
    assert outcome.summary["channels"]["gyro"]["rmse"] == pytest.approx(expected)
    with pytest.raises(InputError, match="CHANNEL=COLUMN"):
        replay(path, truth="real")
    assert replay(path, truth="other=real").summary["channels"]["gyro"]["rmse"] is None


def test_a_control_column_acts_until_the_next_row(tmp_path):
    push = 10 * np.random.RandomState(0).randn(600)
    rate = np.r_[0, np.cumsum(push[:-1])] * 0.01 + np.random.RandomState(1).randn(600) * 1e-3
    path = write_csv(tmp_path / "in.csv", rate=rate, push=push)
    summary = replay(path, parameters={"model.type": "constant_rate"}, control="push").summary
    assert summary["channels"]["rate"]["prediction_rmse"] < 2e-3


def test_a_ringing_sensor_is_learned_and_handed_on(tmp_path):
    measured, truth = swing(1500)
    ringing = measured + 0.01 * np.sin(1.5 * np.arange(1500))
    path = write_csv(tmp_path / "in.csv", a=ringing)
    first = replay(path, tmp_path / "first").summary["channels"]["a"]
    assert first["measurement_noise_ringing"] > 0.8
    replay(path, tmp_path / "second", config=tmp_path / "first/learned.yaml")
    velocity = read_estimates(tmp_path / "second")["a.velocity"]
    assert np.std((velocity - np.gradient(truth, 0.01))[30:200]) < 0.05
