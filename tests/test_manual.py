"""The manual against the product."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from helpers import plan_of

import mdtrans
from mdtrans.report.citations import citations
from mdtrans.warnings import MdtransWarning
from tools import deck_reference
from tools.source_links import broken_links, source_links

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def anchors(page):
    heads = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", head.lower()).replace(" ", "-") for head in heads}


@pytest.mark.long
def test_the_tutorials_commands_run_as_written(tmp_path):
    """All but the installation, which `.ci/run` does. Only lengths and sizes are cut."""
    install, *steps = blocks(ROOT / "docs/tutorial.md", "sh")
    script, looser = "".join(steps), "/^elec/d; /^shear/d; s/1 %/5 %/; 1i replicas = 1"
    for long, short in (
        ("new nacl\n", f"new nacl\nsed -i '{looser}' nacl.toml\n"),
        ("0.7 %", "2 %"),
        ("500 ps", "40 ps"),
        ('"20 ps"', '"2 ps"'),
        ('thermal_conductivity = "1 %"', 'pressure = "50 %"'),
        ("[216, 512, 1000]", "[128]\nreplicas = [1]"),
    ):
        assert long in script
        script = script.replace(long, short)
    python = shlex.quote(sys.executable)
    script = f'python() {{ {python} "$@"; }}\nmdtrans() {{ python -m mdtrans "$@"; }}\n{script}'
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "pip install ." in install, done.stderr
    assert len(re.findall(r"^0\.\d+ ± 0\.\d+ W/\(m K\): ", done.stdout, re.M)) == 2
    assert "Gillan" in (tmp_path / "nacl.out/report.html").read_text("utf-8")


def test_the_deck_reference_is_that_of_the_schema():
    assert deck_reference.PATH.read_text("utf-8") == deck_reference.reference(), "make reference"


def test_inputs_holds_the_examples_and_nothing_else():
    examples = Path(mdtrans.__file__).parent / "examples"
    assert sorted(os.listdir(ROOT / "inputs")) == sorted(os.listdir(examples))


def test_the_readmes_deck_is_valid():
    [text] = blocks(PAGES[0], "toml")
    assert plan_of(tomllib.loads(text)).stages


def test_every_link_leads_somewhere_and_every_page_is_linked():
    linked = {PAGES[0]}
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            linked.add(path := (page.parent / target).resolve() if target else page)
            assert path.exists() and (not anchor or anchor in anchors(path)), (page, target, anchor)
    assert linked >= set(PAGES)


def test_troubleshooting_has_one_entry_for_each_warning_code():
    kinds = MdtransWarning.__subclasses__()
    codes = [kind.code for kind in kinds if kind.__module__ == "mdtrans.warnings"]
    page = (ROOT / "docs/how-to/troubleshooting.md").read_text("utf-8")
    entries = re.findall(r"^### (.*)\n\n[^#\n]", page, re.M)
    assert sorted(entries) == sorted(f"`{code}`" for code in codes)


def test_every_link_to_the_source_names_a_definition_in_its_file():
    assert source_links(ROOT / "docs/theory/papers.md")
    assert [message for page in PAGES for message in broken_links(page)] == []


def test_a_link_to_a_missing_or_nested_definition_is_broken(tmp_path):
    (tmp_path / "code.py").write_text(
        "from math import sin\nclass A:\n def b(self): ...\ndef c():\n def d(): ...\n"
    )
    page = tmp_path / "page.md"
    for name in "A", "A.b", "c", "b", "A.c", "d", "c.d", "sin":
        page.write_text(f"[`{name}`](code.py)")
        assert bool(broken_links(page)) == (name not in ("A", "A.b", "c")), name
    page.write_text("[`c`](moved.py)")
    assert broken_links(page)


def test_the_citation_file_has_the_version():
    assert f"\nversion: {mdtrans.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize(
    ("example", "cited", "not_cited"),
    [
        ("heat-field", ["Fumi", "Gillan", "de Leeuw", "Galamba"], ["Zwanzig", "Bussi", "Essmann"]),
        ("water", ["Berendsen", "Andersen", "Bernetti", "Drigo", "Zwanzig"], ["Fumi", "Gillan"]),
        ("silicon", ["Tersoff", "Fan", "Donadio"], ["Galamba", "de Leeuw"]),
    ],
)
def test_a_report_cites_the_methods_of_its_deck(example, cited, not_cited):
    text = " ".join(citations([plan_of(ROOT / f"inputs/{example}.toml").settings]))
    assert [name for name in cited + not_cited if name in text] == cited
