"""CSV recordings, manifests and TOML files as people save them, and at random."""

import re

import numpy as np
import pytest

from jaxalign import InputError, load
from jaxalign.cli.config_file import read_settings
from jaxalign.config.front_door import read_keywords
from tests.recordings import EVENTS, csv_text, lab, recording

CLEAN = csv_text(recording(trials=2))
MANIFEST = "file,subject,session,events\nsub-1_raw.fif,José,01,\nsub-2_raw.fif,NA,01,1=right;2=left\n"
TOML = 'model = "eegnet"\nband = [8, 30]\n[events]\nT1 = "left"\n'
SAVED = {
    "semicolons": lambda text: re.sub(r"(1=right;2=left)", r'"\1"', text).replace(",", ";").encode(),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "a byte-order mark and old line ends": lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
    "a title and empty rows": lambda text: ("Study 1, exported\n\n" + text.replace("\n", "\n,,,\n\n", 3)).encode(),
    "capitals and spaces": lambda text: (
        (text[: text.index("\n")].upper() + text[text.index("\n") :]).replace(",", " , ").encode()
    ),
    "quotes and a last comma": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace("\n", ",\n").encode(),
}
RECORDED = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": lambda text: re.sub(r"(-?[0-9]+)\.([0-9]+)", r'"\1,\2"', text).encode(),
    "milliseconds": lambda text: re.sub(r"(?m)^([0-9]+)\.", r"\1", text).encode(),
    "dates": lambda text: re.sub(r"(?m)^10([0-9]{2})\.", r"2020-01-01 12:00:\1.", text).encode(),
    "markers as decimals or blanks": lambda text: (
        re.sub(r",([12])\n", r",\1.0\n", text).replace(",0\n", ",\n").encode()
    ),
    "a held marker": lambda text: re.sub(r",([12])\n(.*),0\n", r",\1\n\2,\1\n", text).encode(),
    "an index": lambda text: "".join(f"{n or ''},{line}" for n, line in enumerate(text.splitlines(True))).encode(),
}


def loaded(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(path, events=EVENTS)


@pytest.mark.parametrize("form", SAVED | RECORDED)
def test_a_recording_reads_the_same(tmp_path, form):
    clean, other = (loaded(tmp_path / "a.csv", content) for content in (CLEAN, (SAVED | RECORDED)[form](CLEAN)))
    assert np.array_equal(clean.X, other.X)
    assert (clean.y.tolist(), clean.sfreq) == (other.y.tolist(), other.sfreq)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return lab(tmp_path_factory.mktemp("lab"), 2, trials=2)


@pytest.mark.parametrize("form", SAVED)
def test_a_manifest_reads_the_same(folder, form):
    (folder / "manifest.csv").write_bytes(SAVED[form](MANIFEST))
    trials = load(folder, events=EVENTS)
    assert (trials.subjects, set(trials.session)) == (("José", "NA"), {"01"})
    assert ((trials.X[:, 0].std(-1) > trials.X[:, 2].std(-1)) == (trials.y == "right")).tolist() == [
        True,
        True,
        False,
        False,
    ]


def test_lost_samples_drop_the_trial_over_them(tmp_path):
    lines = CLEAN.splitlines(True)
    trials = loaded(tmp_path / "a.csv", "".join(lines[:200] + lines[212:]))
    assert (len(trials.y), trials.sfreq) == (1, 128)
    assert "across a gap in the recording: 1 in all" in " ".join(trials.notes)


def test_time_stamps_that_come_in_packets_are_no_gaps(tmp_path):
    header, *lines = CLEAN.splitlines(True)
    stamped = [f"{1000 + (n // 12 * 12) / 128 + n % 12 * 1e-4:.4f}{line[8:]}" for n, line in enumerate(lines)]
    trials = loaded(tmp_path / "a.csv", header + "".join(stamped))
    assert len(trials.y) == 2
    assert trials.sfreq == pytest.approx(128, rel=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("Marker", "Notes"), "name that one marker"),
        (CLEAN.replace("Cz", "c3"), "more than once"),
        (re.sub(r"(?m)^(1000.016,)[^,]*", r"\1", CLEAN), "line 4 has no number for 'C3'"),
        (re.sub(r"(?m)^(1000.016,)[^,]*", r"\1n/a", CLEAN), "line 4 has 'n/a' for 'C3'"),
        (CLEAN.replace("1000.016,", "1000,016,"), "line 4 has more cells"),
        (CLEAN + CLEAN.partition("\n")[2], "does not rise"),
        (
            "time;C3;marker\n" + "".join(f"{1 + n / 128:.3f};1.500;0\n" for n in range(99)).replace(".", ","),
            "decimals or thousands",
        ),
        ("time,C3,marker\n" + "".join(f"{n},1.5,0\n" for n in range(99)), "counts in ones"),
        (MANIFEST.replace("session", "sesion"), "Did you mean 'session'"),
        *((MANIFEST.replace("NA", name), "written both") for name in ("josé", "Jose\u0301", "José.")),
        (MANIFEST.replace("José", "S1").replace("NA", "s_01"), "written both"),
        (MANIFEST.replace("NA", ""), "line 3 has no subject"),
        (MANIFEST.replace("sub-2", "sub-1"), "lines 2 and 3 name the same file"),
        (MANIFEST.replace("sub-2", "sub-9"), "line 3 names 'sub-9_raw.fif'"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_an_ambiguous_file_is_refused(folder, refused, text, cause):
    with refused(cause):
        loaded(folder / "odd.csv", text)


def fuzzed(text, count):
    random, pieces = np.random.default_rng(0), [*',;\t\n"=.-e[]{}\0é9 ', "", "1e999", "nan", "\r", "\ufeff", "9" * 30]
    for _ in range(count):
        changed = text
        for place in random.integers(min(len(text), random.choice([60, 10**6])), size=random.integers(1, 4)):
            changed = changed[:place] + random.choice(pieces) + changed[place + random.choice([0, 1, 9]) :]
        yield changed


@pytest.mark.slow
def test_fuzzed_files_are_read_or_refused_in_one_line(folder):
    outcomes = []
    for name, text in (("odd.csv", CLEAN), ("odd.csv", MANIFEST), ("odd.toml", TOML)):
        for changed in fuzzed(text, 60):
            (folder / name).write_bytes(changed.encode())
            try:
                load(folder / name) if name.endswith("csv") else read_keywords(read_settings(folder / name))
                outcomes.append("read")
            except InputError as error:
                outcomes.append(str(error))
    assert 0 < outcomes.count("read") < len(outcomes)
    assert not [outcome for outcome in outcomes if "\n" in outcome or outcome.startswith("cannot read")]
