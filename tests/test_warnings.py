"""Warnings are types with stable codes."""

import json
import re
import shutil

import pytest
from helpers import DATA

import mdtrans
from mdtrans.warnings import MdtransWarning, ShortRun, with_code

KINDS = [kind for kind in MdtransWarning.__subclasses__() if kind.__module__ == "mdtrans.warnings"]


def lists_in(content):
    if isinstance(content, dict):
        if "warnings" in content:
            yield content["warnings"], content.get("warning_codes")
        content = list(content.values())
    for item in content if isinstance(content, list) else ():
        yield from lists_in(item)


def test_each_kind_has_its_own_code():
    codes = [kind.code for kind in KINDS]
    assert len(set(codes)) == len(codes) > 50
    assert all(re.fullmatch("[a-z]+(-[a-z]+)*", code) for code in codes)


def test_a_warning_keeps_its_kind_when_it_is_prefixed_or_stored():
    assert (
        type(ShortRun("short").prefixed("Stage: ")) is type(with_code("too-short", "")) is ShortRun
    )
    assert with_code("from-a-later-release", "text").code == "from-a-later-release"


@pytest.mark.parametrize("part", ["", "seed-5"])
def test_a_run_stored_without_codes_gets_them_beside_every_list(tmp_path, part):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "run")
    manifest = json.loads((path := folder / "seed-5/run.json").read_text("utf-8"))
    manifest["warnings"] = [
        "The default density of NaCl is extrapolated to 2000 K from measurements between 1080 and "
        "1300 K."
    ]
    path.write_text(json.dumps(manifest))
    found = list(lists_in(dict(mdtrans.load(folder / part).results)))
    assert all(len(texts) == len(codes) for texts, codes in found)
    assert {"extrapolated-density", "too-short"} <= {code for _, codes in found for code in codes}
