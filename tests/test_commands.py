"""Every command of the manual, in a fresh clone; and each starter, from a wheel and a git URL."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys

import pytest

from entries import goal_kinds
from helpers import ROOT
from manual import PAGES, assert_evidence_is_described

PROGRAM = re.compile(r"(python|stepsmith|snakemake|make|cc|pip|source) |make$")
CLEAN = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "MAKEFLAGS", "MAKELEVEL")}
BENCHMARK_SECONDS = 900  # many times what a quick run needs, so that a busy machine fails none


def commands_of(page):
    """Those of the tutorials' blocks are left to their own test."""
    text = page.read_text()
    blocks = [] if page.parent.name == "tutorials" else re.findall(r"(?s)```sh\n(.*?)```", text)
    inline = re.findall(r"`([^`]+)`", re.sub(r"(?s)```.*?```", "", text))
    lines = [line.partition("  #")[0] for block in blocks for line in block.splitlines()]
    return [" ".join(each.split()) for each in (*lines, *filter(PROGRAM.match, inline))]


COMMANDS = [*dict.fromkeys(command for page in PAGES for command in commands_of(page))]
BENCHMARKS = [each for each in COMMANDS if re.match(r"python -m benchmarks \w", each)]
IN_CI = [each for each in COMMANDS if re.match("make (test|lint)|pip ", each)]
IN_A_CLONE = [each for each in COMMANDS if each not in BENCHMARKS + IN_CI]
# What stands for a placeholder. Runs of many minutes, and those on a cluster, are only planned.
FILLED = {
    r"^stepsmith (run|check|tune|init --goal)$": r"stepsmith \1 rule --help",
    r"^(stepsmith init) (--goal|\[STUDY\])": r"rm -f new.yaml; \1 new.yaml \2",
    r" \[(STUDY|--).*": "",
    r"(check|tune|run) STUDY": r"\1 studies/paper_case_2.yaml",
    "RULE": "'c*g'",
    r"NAME\.c": "results/colebrook_kernel/export/kernel.c",
    r"(.*(--profile|published\.yaml).*)": r"\1 -n",
    "^make (examples|paper)": r"make \1 CORES='2 -n'",
    r"(.*override=.*)": r"\1 -n",
}


def shell(command, folder, environment=CLEAN):
    done = subprocess.run(
        ["bash", "-ec", command],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert not done.returncode, f"{command}\n{(done.stdout + done.stderr)[-3000:]}"
    return done.stdout + done.stderr


def repository(folder):
    """The files as they are now, with no result or environment among them."""
    for name in shell("git ls-files -z -co --exclude-standard", ROOT).split("\0")[:-1]:
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    shell(
        "git init -q && git add -A && git -c user.name=a -c user.email=a@b commit -qm all", folder
    )
    return folder


@pytest.mark.parametrize("command", IN_CI)
def test_a_check_that_the_manual_names_is_one_that_ci_runs(command):
    targets = re.findall(r"make (test[\w-]*)", (ROOT / ".ci" / "run").read_text())
    run_by_ci = shell(f"make -n -o .venv/.installed {' '.join(targets)}", ROOT)
    planned = (
        shell(f"{command} -n -o .venv/.installed", ROOT) if command.startswith("make") else command
    )
    assert planned.strip() in run_by_ci


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = repository(tmp_path_factory.mktemp("clone"))
    return folder, shell(f"make PYTHON={sys.executable}", folder)


@pytest.mark.slow
@pytest.mark.xdist_group("clone")
def test_make_shows_every_goal(clone):
    folder, printed = clone
    kinds = set()
    for settings in folder.glob("results/*/settings.json"):
        kinds.add(json.loads(settings.read_text())["goal"]["kind"])
        assert f"{settings.parent.name}/report.html" in printed
        assert_evidence_is_described(settings.parent)
    assert sorted(kinds) == goal_kinds()


@pytest.mark.slow
@pytest.mark.xdist_group("clone")
def test_every_other_command_runs(clone):
    """In the manual's order, since one may need the file that another writes."""
    for command in IN_A_CLONE:
        for pattern, filled in FILLED.items():
            command = re.sub(pattern, filled, command)
        shell(f"source .venv/bin/activate; {command}", clone[0])


def check_quick_run(command, folder, seconds=BENCHMARK_SECONDS):
    """Run a benchmark in quick mode. It must end in time, and print and save filled tables."""
    with subprocess.Popen(
        [sys.executable, *command.split()[1:], "--quick", "--out", "figures.json"],
        cwd=folder,
        env=CLEAN | {"PYTHONPATH": str(ROOT / "scripts")},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as run:
        try:
            printed = run.communicate(timeout=seconds)[0]
        except subprocess.TimeoutExpired:
            os.killpg(run.pid, signal.SIGKILL)  # with the compilers and workers that it started
            raise AssertionError(f"no end in {seconds} s:\n{run.communicate()[0]}") from None
    assert run.returncode == 0, f"exit code {run.returncode}:\n{printed}"
    assert "figures mean nothing" in printed
    record = json.loads((folder / "figures.json").read_text())
    tables = record["tables"]
    assert tables and all(table["rows"] for table in tables), f"no figures:\n{printed}"
    for table in tables:
        assert f"| {' | '.join(table['columns'])} |" in printed
        assert {len(row) for row in table["rows"]} == {len(table["columns"])}, printed
    return record


@pytest.fixture
def copied_benchmarks(tmp_path):
    for name in ("benchmarks", "studies", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    return tmp_path


@pytest.mark.benchmarks
@pytest.mark.parametrize("command", BENCHMARKS)
def test_a_benchmark_runs_to_its_end_in_quick_mode(command, copied_benchmarks):
    check_quick_run(command, copied_benchmarks)


def test_the_manual_leaves_no_benchmark_out():
    """Each file is a benchmark with a command in the manual, or a part that another imports."""
    sources = {path.stem: path.read_text() for path in ROOT.glob("benchmarks/[!_]*.py")}
    scripts = {name for name, source in sources.items() if "if __name__" in source}
    assert {command.split()[3] for command in BENCHMARKS} == scripts
    imported = re.findall(r"(?m)^(?:from|import) (\w+)", "\n".join(sources.values()))
    assert sources.keys() - scripts <= set(imported)


def trial_benchmark(folder, ending):
    """Add a benchmark that prints one good row and then runs `ending`. Return its command."""
    (folder / "benchmarks" / "trial.py").write_text(f'''"""A trial."""
import time
from harness import header, launch, row, sized

def main():
    header("size", "error")
    row(sized(1000, quick=3), float("nan"))
    {ending}

if __name__ == "__main__":
    launch(main)
''')
    return "python -m benchmarks trial"


@pytest.mark.parametrize(
    ("ending", "seconds", "message"),
    [
        ("time.sleep(3600)", 3, "no end in 3 s"),
        ("1 / 0", BENCHMARK_SECONDS, "exit code 1"),
        ("header('empty')", BENCHMARK_SECONDS, "no figures"),
    ],
)
def test_a_benchmark_that_hangs_or_breaks_fails(copied_benchmarks, ending, seconds, message):
    with pytest.raises(AssertionError, match=message):
        check_quick_run(trial_benchmark(copied_benchmarks, ending), copied_benchmarks, seconds)


def test_a_benchmark_saves_its_figures_with_its_mode_and_hardware(copied_benchmarks):
    command = trial_benchmark(copied_benchmarks, "pass")
    quick = check_quick_run(command, copied_benchmarks)
    assert quick["quick"] and quick["tables"][0]["rows"] == [[3, "nan"]]
    printed = shell(
        command.replace("python", sys.executable),
        copied_benchmarks,
        CLEAN | {"PYTHONPATH": str(ROOT / "scripts")},
    )
    full = json.loads((copied_benchmarks / "benchmarks/figures/trial.json").read_text())
    assert not full["quick"] and full["tables"][0]["rows"] == [[1000, "nan"]]
    assert full["benchmark"] == "trial" and full["hardware"]["cores"] == os.cpu_count()
    assert "mean nothing" not in printed


USES = {
    "kernel": """
from kernel import kernel_safe
for ecc, M in ((0.5, 1), (0.95, 4)):
    E = kernel_safe(ecc, M)
    assert abs(E - ecc * np.sin(E) - M) < 1e-7
""",
    "fitter": """
from fit import fit
found = fit(300 * np.exp(-np.array([0, 1, 2, 4, 8, 16, 32]) / 7) + 2)
assert found.status == 0 and np.allclose(found.x, [300, 7, 2])
""",
    "solver": """
from solver import solve
def tank(x, rate, release, cooling):
    made = rate * (1 - x[0]) * np.exp(x[1] / (1 + x[1] / 20))
    return np.array([x[0] - made, (1 + cooling) * x[1] - release * x[0]])
found = solve(tank, [0, 0], dict(rate=0.2, release=3, cooling=2))
assert found.success and np.abs(tank(found.x, 0.2, 3, 2)).max() < 1e-8
""",
    "rule": """
from rule_numpy import root
def diode(x):
    return x + 0.03 * np.expm1(x) - 5
found = root(diode, 3.0, df=lambda x: 1 + 0.03 * np.exp(x), d2f=lambda x: 0.03 * np.exp(x))
assert abs(diode(found.x[0])) < 0.01 * abs(diode(3))
""",
}


@pytest.fixture(scope="module", params=["wheel", "git"])
def site(request, tmp_path_factory):
    """Stepsmith alone is installed there; the packages that it needs are this environment's."""
    base = tmp_path_factory.mktemp(request.param)
    source = f"git+{repository(tmp_path_factory.mktemp('source')).as_uri()}"
    pip = f"{sys.executable} -m pip -q"
    if request.param == "wheel":
        shell(f"{pip} wheel --no-deps --no-build-isolation {source}", base)
        source = "*.whl"
    shell(f"{pip} install --no-deps --no-build-isolation --target site {source}", base)
    return base / "site"


@pytest.mark.slow
@pytest.mark.parametrize("goal", goal_kinds())
def test_an_installed_starter_wins_and_its_export_works(site, goal, tmp_path):
    command, environment = site / "bin" / "stepsmith", CLEAN | {"PYTHONPATH": str(site)}
    shell(
        f"{command} init s.yaml --goal {goal}; {command} run s.yaml -- -c1", tmp_path, environment
    )
    results = tmp_path / "results"
    assert str(site) in next(results.glob(".stepsmith/logs/*.log")).read_text()
    assert json.loads((results / "s" / "evidence.json").read_text())["outcome"] == "win"
    assert_evidence_is_described(results / "s")
    alone = "import sys; sys.modules['stepsmith'] = None; import numpy as np"
    subprocess.run([sys.executable, "-c", alone + USES[goal]], cwd=results / "s/export", check=True)


FIT_ALONE = """
import sys
import numpy as np
import stepsmith
t = np.arange(8.0)
found = stepsmith.curve_fit(lambda t, A, tau: A * np.exp(-t / tau), t, 5 * np.exp(-t / 3), [1, 1])
assert found.status == 0 and np.allclose(found.x, [5, 3])
assert not {"torch", "snakemake"} & sys.modules.keys()
found.export("export")
print(stepsmith.__file__)
"""


@pytest.mark.slow
def test_an_installed_curve_fit_needs_no_c_compiler(site, tmp_path):
    (tmp_path / "use.py").write_text(FIT_ALONE)
    bare = {
        "PYTHONPATH": str(site),
        "CC": "no-such-compiler",
        "STEPSMITH_CACHE": str(tmp_path / "cache"),
    }
    assert str(site) in shell(f"{sys.executable} use.py", tmp_path, CLEAN | bare)
    assert (tmp_path / "export" / "fit.c").is_file()
