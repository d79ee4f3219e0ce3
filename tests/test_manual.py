"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
import yaml
from problems import ROOT

from alloc_agents.learning.policy import SHIPPED
from alloc_bench import compare

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHORTER = {
    "train": "--steps 1",
    "compare": "--episodes 20 --agent static",
    "online": "--episodes 3 --runs 2",
}
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_the_examples_run(page, run, tmp_path):
    """Long runs are cut short, except the README's training, whose score is checked."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "mine.py").write_text("from alloc_agents.online.learners import Even as Learner")
    for folder, shipped in (("seen", SHIPPED), ("sales", SHIPPED / "sales-only")):
        (tmp_path / folder).mkdir()
        shutil.copy(shipped / "paper-20.ppo.npz", tmp_path / folder)
    namespace = {}
    for language, code in blocks(page):
        if language == "python":
            short = re.sub(r"\.learn\([\d_]+\)", ".learn(200)", code)
            exec(code if page.name == "README.md" else short, namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            if words[:1] == ["seqalloc"] and "--scheduler" not in words:
                done = run(*words[1:], *SHORTER.get(words[1], "").split())
                assert done.code == 0, done.err
    if page.name == "README.md":
        assert compare(agents="ppo.zip", ceiling=False)["ppo.zip"].share_of_oracle > 0.885


@every_page
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\((?!http)([\w./#-]+\.\w+(?:#[\w-]+)?)\)", page.read_text("utf-8")):
        file, _, anchor = link.partition("#")
        assert (page.parent / file).exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / file).read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], link


def test_the_example_model_runs(capsys):
    runpy.run_path(str(ROOT / "examples" / "own_model.py"), run_name="__main__")
    assert "shrinking-horizon" in capsys.readouterr().out


def test_the_zoo_config_is_undiscounted_and_the_citation_credits_the_paper():
    config = yaml.safe_load((ROOT / "examples" / "rl_zoo.yml").read_text())
    assert config["SeqAllocScaled-v0"]["gamma"] == 1
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["references"][0]["authors"][0]["family-names"] == "Tzikas"


def test_the_wheel_holds_three_packages_and_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    packages = {path.name for path in site.iterdir() if path.suffix != ".dist-info"}
    assert packages == {"alloc_env", "alloc_agents", "alloc_bench"}
    code = (
        "import alloc_agents, alloc_bench; print(alloc_agents.__file__);"
        "print(alloc_bench.compare(agents='ppo', episodes=2, ceiling=False))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=site, text=True)
    assert printed.startswith(str(site))
    assert "\nppo " in printed
