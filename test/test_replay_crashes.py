"""The recordings that a crash leaves behind."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from signals import swing

pytest.importorskip("rosbags")
pytest.importorskip("mcap")
import bags
from mcap.writer import CompressionType, Writer

from iwakf_ros.cli import main
from iwakf_ros.recordings.bags.reader import typestore
from iwakf_ros.replay import InputError, replay

MESSAGES = bags.joints(swing(200)[0])
KIND = MESSAGES[0].__msgtype__
DATA = [bytes(typestore().serialize_cdr(message, KIND)) for message in MESSAGES]


def database(path, messages=MESSAGES):
    return bags.write(path, {"/js": messages}, "SQLITE3")


def with_wal(path):
    live = database(path.with_name("live"), MESSAGES[:80])
    with closing(sqlite3.connect(live / "live.db3")) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        rows = [(200 * 10**9 + k, data) for k, data in enumerate(DATA[80:])]
        recorder.executemany(
            "INSERT INTO messages (topic_id, timestamp, data) VALUES (1, ?, ?)", rows
        )
        recorder.commit()
        shutil.copytree(live, path)
    (path / "metadata.yaml").unlink()
    return path


def killed_mcap(path, **options):
    path.mkdir()
    with (path / "run_0.mcap").open("wb") as file:
        writer = Writer(file, **options)
        writer.start("ros2")
        channel = writer.register_channel(
            "/js", "cdr", writer.register_schema(KIND, "ros2msg", b"")
        )
        for k, data in enumerate(DATA):
            writer.add_message(channel, k, data, k)
        file.truncate(file.tell() - 5)
    return path


def unindexed(path):
    file = bags.write_ros1(path.with_suffix(".bag"), MESSAGES)
    data = file.read_bytes()
    at = data.index(b"index_pos=") + 10
    end = int.from_bytes(data[at : at + 8], "little")
    file.write_bytes(data[:at] + bytes(8) + data[at + 8 : end])
    return file.rename(path.with_suffix(".bag.active"))


def changed(path, name, text):
    (path / name).write_text(text((path / name).read_text() if (path / name).exists() else ""))
    return path


def split(path):
    (database(path, MESSAGES[:100]) / "in.db3").rename(path / "in_9.db3")
    (database(path.with_name("more"), MESSAGES[100:]) / "more.db3").rename(path / "in_10.db3")
    (path / "metadata.yaml").unlink()
    return path


def spare_bytes(path):
    with closing(sqlite3.connect(database(path) / "in.db3")) as file:
        rows = [(data + bytes(8), k + 1) for k, data in enumerate(DATA)]
        file.executemany("UPDATE messages SET data = ? WHERE id = ?", rows)
        file.commit()
    return path


# What makes it, the fewest samples that it must give, and whether it must warn.
CRASHES = {
    "wal": (with_wal, 200, False),
    "killed mcap": (lambda path: killed_mcap(path, use_chunking=False), 199, True),
    "killed zstd mcap": (
        lambda p: killed_mcap(p, chunk_size=2000, compression=CompressionType.ZSTD),
        170,
        True,
    ),
    "unindexed ros 1": (unindexed, 200, True),
    "empty metadata": (
        lambda path: changed(database(path), "metadata.yaml", lambda _: ""),
        200,
        False,
    ),
    "other qos": (
        lambda path: changed(
            database(path),
            "metadata.yaml",
            lambda text: text.replace("profiles: ''", "profiles: '- depth: 7'"),
        ),
        200,
        False,
    ),
    "split without metadata": (split, 200, False),
    "empty last split": (lambda path: changed(split(path), "in_11.db3", lambda _: ""), 200, True),
    "spare bytes": (spare_bytes, 200, False),
}


@pytest.mark.parametrize("name", CRASHES)
def test_every_whole_message_is_read_and_no_file_changes(tmp_path, name):
    make, samples, warns = CRASHES[name]
    path = make(tmp_path / "in")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    summary = replay(path).summary
    assert samples <= summary["samples"] <= max(samples, 199)
    assert summary["dropped"] == 0
    assert any("cut short" in warning for warning in summary["warnings"]) == warns
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == before


def test_a_database_that_ends_early_gives_its_first_messages(tmp_path):
    path = database(tmp_path / "in", bags.joints(swing(3000)[0])) / "in.db3"
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    summary = replay(path).summary
    assert 500 < summary["samples"] < 3000
    assert any("cut short" in warning for warning in summary["warnings"])


def test_an_empty_topic_is_called_empty(tmp_path):
    with closing(sqlite3.connect(database(tmp_path / "in") / "in.db3")) as file:
        file.execute("DELETE FROM messages")
        file.commit()
    with pytest.raises(InputError, match="/js is empty"):
        replay(tmp_path / "in")


def test_our_own_bags_can_be_sqlite3(tmp_path):
    storage = ["--storage", "sqlite3", "--output"]
    assert main(["simulate", "sf1", "--duration", "1", *storage, str(tmp_path / "in")]) == 0
    flags = ["--topic", "measurement", "--bag", "--overwrite", *storage, str(tmp_path / "out")]
    assert [main(["replay", str(tmp_path / "in"), *flags]) for _ in range(2)] == [0, 0]
    assert {path.name for path in tmp_path.rglob("*.db3")} == {"in.db3", "bag.db3"}
    assert len(bags.read(tmp_path / "out/bag")["/estimate"]) == 100
