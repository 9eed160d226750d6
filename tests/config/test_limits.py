"""Every size that a user can set has a limit, and one past it is refused before any work."""

import itertools
import re
from pathlib import Path

import pytest

from jaxalign import InputError
from jaxalign.cli import align, bench
from jaxalign.cli.config_file import read_settings
from jaxalign.config import limits
from jaxalign.config.adaptation import FineTuning, UpdateRule
from jaxalign.config.execution import Execution
from jaxalign.config.keywords import Keywords
from jaxalign.config.live import Live
from jaxalign.config.sweeps import variants_of

KINDS = (Keywords, UpdateRule, FineTuning, Execution, Live, bench.Settings, align.Export)
TYPES = {(kind, field.name): str(field.type) for kind in KINDS for field in kind.options()}


def test_every_whole_number_and_every_list_has_a_limit():
    assert {name for (_, name), kind in TYPES.items() if re.search(r"\bint\b", kind)} <= limits.LARGEST.keys()
    assert {name for (_, name), kind in TYPES.items() if "tuple" in kind} == limits.LONGEST.keys()


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "options.md").read_text()
    for heading, table in (("largest value", limits.LARGEST), ("most items", limits.LONGEST)):
        section = page.partition(f"| setting | {heading} |")[2].partition("\n\n")[0]
        rows = re.findall(r"^\| (`.*) \| ([0-9,]+) \|$", section, re.MULTILINE)
        stated = {name: int(most.replace(",", "")) for names, most in rows for name in re.findall(r"`(\w+)`", names)}
        assert stated == table


def test_a_number_is_taken_up_to_its_limit():
    assert Keywords(seeds=1000).seeds == 1000
    with pytest.raises(InputError, match="seeds: got 1,001, and the limit is 1,000"):
        Keywords(seeds=1001)


@pytest.mark.parametrize(
    "settings",
    [
        {"subjects": range(10**12)},
        {"subjects": itertools.count()},
        {"subjects": "1-90000,100001-190000"},
        {"model": itertools.repeat("mdm")},
        {"search_rate": ",".join(str(number) for number in range(1, 102))},
        {"donors": "all,100001"},
        {"rate": 1e9},
    ],
)
def test_a_list_or_its_item_past_the_limit_is_refused(settings):
    with pytest.raises(InputError, match="limit"):
        Keywords(**settings)


@pytest.mark.parametrize(
    ("settings", "sweep"),
    [
        ({}, {"epochs": range(1, 41), "patience": range(1, 41)}),
        ({}, {"epochs": itertools.count(1)}),
        ({"calibration": range(10**12)}, None),
        (
            {
                "model": {f"m{number}": "mdm" for number in range(100)},
                "donors": range(1, 100),
                "finetune": "none,refit",
            },
            None,
        ),
    ],
)
def test_too_many_combinations_are_refused(settings, sweep):
    with pytest.raises(InputError, match="limit"):
        variants_of(settings, sweep)


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a=b"', "'#' "])
def test_a_toml_key_of_many_parts_is_refused(line, part, tmp_path):
    (tmp_path / "a.toml").write_text(line.format(".".join([part] * 20)))
    with pytest.raises(InputError, match="dotted parts"):
        read_settings(tmp_path / "a.toml")


def test_dots_elsewhere_in_a_toml_file_do_not_count(tmp_path):
    dots = "." * 40
    (tmp_path / "a.toml").write_text(f'# {dots}\nsearch_rate = {[0.5] * 40}\ntasks = "{dots}"\nruns = """\n{dots}"""')
    assert read_settings(tmp_path / "a.toml") == {"search_rate": [0.5] * 40, "tasks": dots, "runs": dots}
