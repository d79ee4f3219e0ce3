"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile
from itertools import chain, pairwise

import pytest
import yaml
from problems import PACKAGES, ROOT, small

from alloc_agents.learning.policy import SHIPPED
from alloc_bench import compare, load_results, online
from alloc_bench.evaluation import runner, shipped_results

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHORTER = {
    "train": {"--steps": 1, "--jobs": 1},
    "compare": {"--episodes": 20, "--jobs": 1},
    "online": {"--episodes": 3, "--runs": 2},
}
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def shortened(words):
    """A command's words, with the options of `SHORTER` in place of its own."""
    options = SHORTER.get(words[0], {})
    if words[0] == "compare" and "--agent" not in words:
        options = options | {"--agent": "static"}
    pairs = pairwise(["", *words])
    kept = [word for before, word in pairs if not {before, word} & options.keys()]
    return [*kept, *chain(*options.items())]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
@pytest.mark.usefixtures("few_problems")
def test_the_examples_run(page, run, tmp_path, monkeypatch):
    """Long runs are cut short."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "mine.py").write_text("from alloc_agents.online.learners import Even as Learner")
    for folder, shipped in (("seen", SHIPPED), ("sales", SHIPPED / "sales-only")):
        (tmp_path / folder).mkdir()
        shutil.copy(shipped / "paper-20.ppo.npz", tmp_path / folder)
    monkeypatch.setattr(shipped_results, "SHIPPED", tmp_path)
    if page.name == "sales-only.md":  # its optimum is slow, and the agents' tests check it
        monkeypatch.setattr(runner, "has_optimum", lambda trial: False)
    namespace = {}
    for language, code in blocks(page):
        if language == "python":
            short = re.sub(r"\.learn\([\d_]+\)", ".learn(1)", code)
            short = re.sub(r"BatchedVecEnv\(\d+", "BatchedVecEnv(8", short)
            exec(short, namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            if words[:1] != ["seqalloc"] or "--scheduler" in words:
                continue
            if "--baselines" in words:  # shortened runs stand in for the shipped ones too
                load_results(words[2]).save(tmp_path / "stand-in.json.gz")
            done = run(*shortened(words[1:]))
            assert done.code == 0, done.err


def test_the_readmes_table_is_what_make_run_prints():
    results, readme = compare(ceiling=False), (ROOT / "README.md").read_text("utf-8")
    shown = re.findall(r"^\| `([a-z-]+)` \|.*\| ([\d,]+) \| ([\d.]+%) \|$", readme, re.M)
    assert len(shown) == 5
    for agent, mean, share in shown:
        row = results[agent]
        assert (f"{row.mean:,.0f}", f"{row.share_of_oracle:.1%}") == (mean, share)


def test_the_manuals_learner_also_runs_on_sales_only():
    (example,) = [code for _, code in blocks(ROOT / "docs/online.md") if "class Learner" in code]
    exec(example.partition("\nprint(")[0], namespace := {})
    results = online(small(), namespace["Learner"], episodes=3, runs=2, sales_only=True)
    assert results["Learner"].share_of_oracle > 0.5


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


def test_the_wheel_holds_every_package_and_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    packages = {path.name for path in site.iterdir() if path.suffix != ".dist-info"}
    assert packages == {package.name for package in PACKAGES}
    code = (
        "import alloc_agents, alloc_bench; print(alloc_agents.__file__);"
        "print(alloc_bench.compare(agents='ppo', episodes=2, ceiling=False))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=site, text=True)
    assert printed.startswith(str(site))
    assert "\nppo " in printed
