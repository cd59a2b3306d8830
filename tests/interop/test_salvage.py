"""Damage to the local store: it is found, refused by name and salvaged. Also backups into backups, and a full disk."""
import json
import os
import shutil
import signal
import subprocess
import zipfile
from pathlib import Path

import pytest

from gateway import ROOT, histories, until


@pytest.fixture
def site(gateway):
    gateway.profile('[folder]\ninbox = "../in"\noutbox = "../out"')
    return gateway


def answers(site):
    return [path.read_bytes() for path in site.home.glob("out/997*")]


def confirm(site, *files):
    """Each is an interchange, or the number of one with a single account of the same number."""
    for file in files:
        before = len(answers(site))
        (site.home / "staged").write_bytes(file if isinstance(file, bytes) else histories(file))
        (site.home / "staged").rename(site.home / "in/a.edi")
        until("the 997", lambda count=before: len(answers(site)) > count)
        until("its record", lambda: all(it["state"] == "sent" for it in json.loads(site.api("GET", "messages"))))


def stop(site):
    site.process.terminate()
    assert site.process.wait() == 0


def journal(site, root="data"):
    return max(site.home.glob(f"{root}/archive/journal/*.log"))


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    with open(path, "r+b") as file:
        file.write(data)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def queued(site):
    """The accounts in the queue. Its count agrees, and each document can be read."""
    until("the processing", lambda: json.loads(site.api("GET", "status"))["unprocessed"] == 0)
    entries = json.loads(site.api("GET", "queues/utility/hu?limit=1000"))
    assert site.depth("hu") == len(entries)
    assert all(b",870,kWh," in site.api("GET", f"documents/{entry['id']}?format=csv") for entry in entries[:20])
    return sorted(int(entry["account"]) for entry in entries)


def attention(site):
    return [concern["kind"] for concern in json.loads(site.api("GET", "status"))["attention"]]


def large(number, accounts):
    return histories(number, accounts) + b" " * 300_000


@pytest.mark.parametrize(("killed", "has_index", "cut"), [(False, True, 100), (True, False, 0), (False, False, None)])
def test_a_journal_that_lost_its_end_is_refused_and_salvaged(site, killed, has_index, cut):
    site.start()
    confirm(site, 1)
    size = journal(site).stat().st_size
    confirm(site, 2, 3)
    site.kill() if killed else stop(site)
    if not has_index:
        shutil.rmtree(site.home / "data/index")
    journal(site).unlink() if cut is None else os.truncate(journal(site), size + cut)

    before = contents(site.home / "data/archive/journal")
    for command in (["run"], ["rebuild"], ["backup", "copy"], ["scrub"]):
        done = site.run(*command)
        assert done.returncode != 0 and "00000001.log is damaged" in done.stderr, done
    assert contents(site.home / "data/archive/journal") == before

    salvaged = site.json("rebuild", "--accept-loss")
    assert salvaged["skipped"] == 1_000_000 and Path(site.home, salvaged["list"]).read_text().splitlines() == salvaged["lost"]
    assert not has_index or sum("had not been delivered" in line for line in salvaged["lost"]) == 2
    site.start()
    assert queued(site) == ([] if cut is None else [1])
    confirm(site, 2, 3)
    assert queued(site)[-2:] == [2, 3]
    assert len({answer[90:99] for answer in answers(site)}) == 5
    assert site.json("scrub")["damaged"] == []


def test_the_loss_of_any_one_frame_leaves_a_store_that_works(site):
    site.start()
    confirm(site, 1, 2)
    site.lease("hu")
    confirm(site, 3)
    stop(site)
    data, starts = journal(site).read_bytes(), [0]
    while (end := starts[-1] + 12 + int.from_bytes(data[starts[-1] + 4:][:4], "little")) < len(data):
        starts.append(end)
    shutil.rmtree(site.home / "data/index")
    (site.home / "data/reserve").unlink()
    (site.home / "data").rename(site.home / "sound")
    for start in starts:
        shutil.rmtree(site.home / "data", ignore_errors=True)
        shutil.copytree(site.home / "sound", site.home / "data")
        flip(journal(site), start)
        assert site.json("rebuild", "--accept-loss")["damaged"] == []
        assert (site.home / "data/archive/damaged/00000001.log").stat().st_size == len(data)
        site.start()
        assert len(set(queued(site))) >= 2
        (site.home / "staged").write_bytes(histories(1) + histories(2) + histories(3))
        (site.home / "staged").rename(site.home / "in/a.edi")
        until("the file to be taken", lambda: not (site.home / "in/a.edi").exists())
        assert (queued(site), site.depth("rejected")) == ([1, 2, 3], 0), start
        site.kill()


def test_the_background_scrub_raises_damage_and_a_salvage_keeps_the_sound_documents(site):
    site.set("scrub", 'every = "200ms"\nbytes_per_second = "1 GiB"')
    site.start()
    confirm(site, histories(1, range(1, 701)))
    [file] = (site.home / "data/archive/files").iterdir()
    flip(file, file.stat().st_size // 2)
    until("the alert", lambda: "damage" in attention(site))
    done = site.run("scrub", "--json")
    hit = json.loads(done.stdout)["damaged_documents"]
    assert done.returncode == 1 and file.name in done.stderr and 0 < len(hit) < 350
    stop(site)

    assert site.json("rebuild", "--accept-loss")["skipped"] == 0
    assert site.json("backup", "copy")["damaged"] == []
    site.start()
    assert site.depth("hu") == 700 - len(hit) and "damage" not in attention(site)
    confirm(site, histories(1, range(1, 701)))
    assert queued(site) == list(range(1, 701))


def test_a_damaged_index_is_found_and_never_believed(site):
    site.start()
    confirm(site, histories(1, range(1, 101)))
    stop(site)
    checkpoint = max(site.home.glob("data/index/*.rows"), key=lambda path: path.stat().st_size)
    flip(checkpoint, checkpoint.stat().st_size // 2)
    done = site.run("scrub")
    assert done.returncode == 1 and checkpoint.name in done.stderr
    site.start()
    assert queued(site) == list(range(1, 101))
    site.json("scrub")


def test_a_scrub_names_the_index_damage_that_opening_the_store_cures(site):
    site.start()
    confirm(site, 1)
    stop(site)
    checkpoint = max(site.home.glob("data/index/*.rows"))
    flip(checkpoint, checkpoint.stat().st_size - 1)
    done = site.run("scrub")
    assert done.returncode == 1 and checkpoint.name in done.stderr and "1 damaged" in done.stdout
    assert site.json("scrub")["damaged"] == []


def test_a_backup_refuses_a_short_journal_that_only_the_index_knows_of(site):
    site.start()
    confirm(site, 1, 2)
    stop(site)
    (site.home / "data/confirmed").write_bytes(b"")
    index = contents(site.home / "data/index")
    site.json("backup", "sound")
    os.truncate(journal(site), journal(site).stat().st_size // 2)
    done = site.run("backup", "copy")
    assert done.returncode != 0 and "00000001.log is damaged" in done.stderr
    assert not (site.home / "copy/format").exists() and contents(site.home / "data/index") == index


@pytest.mark.parametrize("store_format", [1, 2])
def test_a_backup_names_a_damaged_large_file_until_it_has_a_sound_copy(site, store_format):
    if store_format == 1:
        zipfile.ZipFile(ROOT / "tests/stores/format-1.zip").extractall(site.home)
    else:
        site.start()
        confirm(site, large(1, [1]))
        stop(site)
    [file] = (site.home / "data/archive/files").iterdir()
    flip(file, file.stat().st_size // 2)
    for _ in range(2):
        done = site.run("backup", "copy")
        assert done.returncode == 1 and f"data/archive/files/{file.name} is damaged" in done.stderr
    flip(file, file.stat().st_size // 2)
    assert site.json("backup", "copy")["damaged"] == []
    assert (site.home / "copy/archive/files" / file.name).read_bytes() == file.read_bytes()


def test_a_backup_into_an_earlier_one_copies_what_is_new_and_can_be_cut_off(site):
    site.start()
    confirm(site, large(1, [1]), 2)
    site.json("backup", "copy")
    size, [file] = journal(site, "copy").stat().st_size, (site.home / "copy/archive/files").iterdir()
    inode, extent = file.stat().st_ino, (site.home / "copy/extent").read_bytes()
    confirm(site, 3)
    stop(site)
    assert site.json("backup", "copy")["bytes"] == journal(site).stat().st_size - size
    assert site.json("backup", "copy")["bytes"] == 0 and file.stat().st_ino == inode

    for accounts in ([1, 2, 3], [1, 2]):
        shutil.rmtree(site.home / "data")
        site.json("restore", "copy")
        site.start()
        assert queued(site) == accounts
        stop(site)
        if len(accounts) == 3:
            whole = contents(site.home / "copy")
            # As a second backup leaves it that was cut off inside its last frame.
            os.truncate(journal(site, "copy"), journal(site, "copy").stat().st_size - 5)
            (site.home / "copy/extent").write_bytes(extent)

    # This store has since taken another course than the whole backup.
    for path, data in whole.items():
        path.write_bytes(data)
    assert "before it was restored" in site.run("backup", "copy").stderr
    assert contents(site.home / "copy") == whole


def test_format_1_is_upgraded_from_any_step_and_its_backups_restore(site):
    data = site.home / "data"

    def unpack():
        shutil.rmtree(data, ignore_errors=True)
        zipfile.ZipFile(ROOT / "tests/stores/format-1.zip").extractall(site.home)

    # A store that is refused keeps its format.
    unpack()
    flip(journal(site), 100)
    assert "00000001.log is damaged" in site.run("rebuild").stderr and (data / "format").read_text() == "1\n"

    unpack()
    (data / "format").write_text("2\n")
    files = site.json("scrub")["files"]
    assert files > 0 and not (data / "index/db").exists()

    unpack()
    shutil.rmtree(data / "index")
    data.rename(site.home / "copy")
    assert site.json("restore", "copy")["files"] == files and (data / "format").read_text() == "2\n"
    assert site.json("backup", "copy")["bytes"] < 1000


def test_retention_cures_a_full_disk_and_the_reserve_comes_back(site):
    (site.home / "data").mkdir()
    site.set("", 'incomplete_after = "1ms"')
    site.start("unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -t tmpfs -o size=8m disk data && exec "$@"', "sh")
    data = Path(f"/proc/{site.process.pid}/root{site.home}/data")
    assert (data / "reserve").stat().st_blocks * 512 == 1 << 20
    # Small files that do not compress, so only the compaction of the journal gives space back.
    for number in range(1, 13):
        (site.home / "staged").write_bytes(os.urandom(200_000))
        (site.home / "staged").rename(site.home / f"in/{number}.edi")
    site.expect("rejected", 12)
    site.api("POST", "queues/utility/rejected/ack", {"ids": [entry["id"] for entry in site.lease("rejected")]})
    confirm(site, 1)
    subprocess.run(["dd", "if=/dev/zero", f"of={data}/filler", "bs=4k", "count=3000"], capture_output=True, check=False)
    (site.home / "in/next.edi").write_bytes(histories(2, range(100, 400)))
    until("the failure", lambda: site.http("GET", "/readyz")[0] == 503)

    site.set("retention", 'keep = "1ms"')
    site.process.send_signal(signal.SIGHUP)
    site.expect("hu", 301)
    until("the reserve", lambda: (data / "reserve").stat().st_blocks * 512 == 1 << 20)


def test_a_retention_pass_that_fails_needs_attention(site):
    site.start()
    confirm(site, 1)
    flip(journal(site), 0)
    site.set("retention", 'keep = "1ms"')
    site.process.send_signal(signal.SIGHUP)
    until("the alert", lambda: "retention" in attention(site))
    flip(site.home / "data/archive/journal/00000001.log", 0)
    until("its end", lambda: "retention" not in attention(site))
    assert queued(site) == [1]


def test_a_large_file_that_retention_cannot_delete_is_tried_again(site):
    site.start()
    confirm(site, large(1, [1]))
    site.api("POST", "queues/utility/hu/ack", {"ids": [entry["id"] for entry in site.lease("hu")]})
    # Not even root can unlink a folder.
    [file] = (site.home / "data/archive/files").iterdir()
    file.rename(site.home / "aside")
    file.mkdir()
    site.set("retention", 'keep = "1ms"')
    site.process.send_signal(signal.SIGHUP)
    until("a second pass that fails", lambda: site.log().count("retention stopped") >= 2)
    assert "retention" in attention(site)

    site.process.send_signal(signal.SIGSTOP)
    file.rmdir()
    (site.home / "aside").rename(file)
    site.process.send_signal(signal.SIGCONT)
    until("its end", lambda: "retention" not in attention(site))
    assert not file.exists()
