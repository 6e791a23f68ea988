"""The README and the tutorials, carried out as they stand, with their long runs shortened.

The commands are those of the `sh` blocks, and those in the text that give `hpc-muca` a file or a
folder. A `yaml` block is the file that the text before it names, or else the next command. A `text`
block is part of the output of the `sh` block before it, where "…" stands for anything left out.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import pytest
import yaml
from launch import ENVIRONMENT, HASTY, MPIRUN, ROOT, TIMEOUT, settings
from markdown_it import MarkdownIt
from mock_slurm import NUMBER, MockJob

PAGES = ["README.md", "docs/first-run.md", "docs/study.md", "docs/qcd.md"]

# The commands that cannot run inside a test, with the script that does the same, and its line.
RUN_ELSEWHERE = {
    "./quickstart test": (".ci/run", "./quickstart test"),
    "python3 -m venv .venv": ("quickstart", '"$python" -m venv .venv'),
    "source .venv/bin/activate": ("quickstart", 'PATH="$PWD/.venv/bin:$PATH"'),
    "pip install '.[mpich]'": (
        "quickstart",
        ".venv/bin/python -m pip install --quiet --editable '.[mpich,test]'",
    ),
}

# Far too small for physics. The short flow lets |Q| = 1 live on such lattices.
_QUICK = settings(update__overrelaxation=1, thermalisation__heating=10)
_DEMO = settings(
    lattice="4x4x6x6",
    topology__flow_time=0.6,
    thermalisation__measuring=60,
    production__updates=200,
)
_OWN = settings(lattice="4x4x6x6", topology__flow_time=0.3, production__updates=60, plots="false")
_STUDY = settings(
    study__lattices="[4x4x4x4, 6x4x4x4]",
    study__second_volume="4x4x4x6",
    study__seeds=1,
    study__updates="[60, 48, 36]",
    temperature__min=1.02,
    temperature__max=1.3,
    scale__beta="[5.5, 5.9, 6.1]",
    scale__r0_over_a="[3, 6, 8.5]",
    topology__flow_time=0.3,
    plots="false",
)
# The options that shorten the runs of each file. They come last, and so override the page's own.
SHORTENED = {
    "demo.yaml": [*_QUICK, *_DEMO],
    "my.yaml": [*_QUICK, *HASTY, *_OWN],
    "study.yaml": [*HASTY, *_STUDY],
    "qcd.yaml": settings(lattice="4x4x4x4"),
    "qcd_study.yaml": settings(study__lattices="[4x4x4x4, 6x4x4x4]", study__seeds=1),
}
SHORT_ANCHOR = settings(anchor__updates=400)
# With physical quarks even a tiny run is long, so these stop at a checkpoint.
TIME_LIMITS = {"qcd.yaml": "8s", "qcd_study.yaml": "0s"}

# It runs the tasks of an array in turn. A task may end with 75, which means "To be continued".
SBATCH = """
tasks=$(sed -n 's/^#SBATCH --array=//p' "$1")
case $tasks in *-*) tasks=$(seq "${tasks%-*}" "${tasks#*-}") ;; esac
for task in $(echo "${tasks:?the script has no array}" | tr , ' '); do
    SLURM_ARRAY_TASK_ID=$task bash "$@" || [ $? = 75 ] || exit 1
done
"""
_NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d+)*(?:e[-+]\d+)?")
_CONFIG = re.compile(r"[\w/]+\.yaml")


@dataclass
class Step:
    """Some commands, the files that they need, and parts of their output."""

    commands: list[str]
    files: dict[str, str] = field(default_factory=dict)
    expected: list[str] = field(default_factory=list)


def commands_in(block):
    lines = (re.sub(r"(^|\s)#.*", "", line) for line in block.replace("\\\n", " ").splitlines())
    return [line.strip() for line in lines if line.strip()]


def steps_of(text):
    steps, files, paragraph, unnamed, last_block = [], {}, "", None, None
    for token in MarkdownIt().enable("table").parse(text):
        if token.type == "inline":
            paragraph = token.content
            spans = [part.content for part in token.children if part.type == "code_inline"]
            steps += [Step([x]) for x in spans if re.match(r"hpc-muca .*(/|\.yaml)", x)]
        elif token.type != "fence":
            continue
        elif token.info == "yaml":
            if names := _CONFIG.findall(paragraph):
                files[names[-1]] = token.content
            else:
                unnamed = token.content
        elif token.info == "sh":
            if unnamed:
                files[_CONFIG.findall(token.content)[0]] = unnamed
            steps.append(last_block := Step(commands_in(token.content), files))
            files, unnamed = {}, None
        else:
            assert token.info == "text", f"a block in the language {token.info!r} is not tested"
            last_block.expected += token.content.splitlines()
    assert not files and not unnamed, "no command follows the last yaml block"
    return steps


def page_steps(page):
    return steps_of((ROOT / page).read_text(encoding="utf-8"))


def missing_lines(expected, output, with_digits):
    """Return the expected lines that the output lacks. Spaces and line breaks do not count.

    Without digits, any number matches any other, and the rows of tables are not compared.
    """

    def plain(text):
        if not with_digits:
            text = re.sub(r"([0…] \w+)s\b", r"\1", _NUMBER.sub("0", text))  # "2 seeds" is "1 seed"
        return " ".join(text.split())

    def occurs(line):
        parts = (re.escape(part.strip()) for part in plain(line).split("…"))
        return re.search(r"(?<!\S)" + ".*?".join(parts) + r"(?!\S)", plain(output))

    lines = [line for line in expected if line.strip(" …")]
    return [x for x in lines if (with_digits or not re.match(r" *\d", x)) and not occurs(x)]


RELIABLE = "Reliable: the errors have passed every check."
UNRELIABLE = "UNRELIABLE: these errors cannot be trusted."


class Reader:
    """Someone who types a page's commands, in a copy of a clone whose .venv is active."""

    def __init__(self, folder):
        self.folder, self.outputs = folder / "clone", {}
        self._where = folder / "working-directory"
        for name in "configs", "jobscripts":
            shutil.copytree(ROOT / name, self.folder / name)
        (self.folder / "validation").symlink_to(ROOT / "validation")
        (self.folder / ".venv").mkdir()
        for name in "quickstart", "setup.cfg":
            shutil.copy(ROOT / name, self.folder)
        # This tells quickstart that there is nothing to install.
        shutil.copy(ROOT / "setup.cfg", self.folder / ".venv" / "installed-setup.cfg")

        (folder / "slurm").mkdir()
        self._slurm = MockJob(folder / "slurm")
        self._slurm.add_command("sbatch", SBATCH)
        path = self._slurm.folder / "bin", Path(sys.executable).parent, os.environ["PATH"]
        self._environment = ENVIRONMENT | {
            "PATH": os.pathsep.join(map(str, path)),
            "PYTHON": sys.executable,
            "MOCK": str(self._slurm.folder),
            "LAUNCHER": "shortening-mpirun",
        }

    def write(self, name, text):
        """Write a file. If the program ships that file, the page must show it as it is."""
        path = self.folder / name
        if path.exists():
            assert yaml.safe_load(text) == yaml.safe_load(path.read_text(encoding="utf-8")), name
        path.write_text(text, encoding="utf-8")

    def _shortened(self, command):
        words = shlex.split(command)
        if words[0] == "sbatch":
            # The script has the planned lengths, so the launcher adds the options after them.
            options = _shortening((self.folder / words[1]).read_text(encoding="utf-8"), runs=True)
            self._slurm.add_command("shortening-mpirun", f'exec {MPIRUN} -n 1 "$@" {options}')
            return f"SLURM_JOB_ID={NUMBER} {command}"
        if words == ["./quickstart", "demo"]:
            return f"{command} {_shortening('demo.yaml', runs=True)}"
        if _CONFIG.search(command):
            anchor = shlex.join(SHORT_ANCHOR) if "anchor." in command else ""
            return f"{command} {_shortening(command, runs='plan' not in words)} {anchor}"
        return command

    def type(self, command):
        done = subprocess.run(
            ["bash", "-c", f'{self._shortened(command)} && pwd >"$0"', self._where],
            cwd=self.folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=TIMEOUT,
        )
        print(f"$ {command}\n{done.stdout}")
        assert done.returncode == 0, f"{command}\n{done.stdout}"
        self.folder = Path(self._where.read_text().strip())
        self.outputs[command] = done.stdout
        return done.stdout

    def follow(self, steps):
        """Carry out the steps, and return the expected lines that their output lacks."""
        missing = []
        for step in steps:
            for name, text in step.files.items():
                self.write(name, text)
            output = "".join(self.type(x) for x in step.commands if x not in RUN_ELSEWHERE)
            # Archives are not shortened, so their figures must be those on the page.
            is_archive = all("validation/data" in command for command in step.commands)
            if not is_archive:  # a shortened run need not be reliable, but gives its verdict
                output = output.replace(UNRELIABLE, f"{UNRELIABLE}\n{RELIABLE}")
            missing += missing_lines(step.expected, output, with_digits=is_archive)
        return missing


def _shortening(text, runs):
    """Return the options for the configuration that a command or a job script names."""
    name = Path(_CONFIG.findall(text)[0]).name
    assert name in SHORTENED, f"SHORTENED has no options for {name}"
    limit = ["--time-limit", TIME_LIMITS[name]] if runs and name in TIME_LIMITS else []
    return shlex.join([*SHORTENED[name], *limit])


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)


@pytest.mark.long
def test_the_readme(reader):
    assert reader.follow(page_steps("README.md")) == []
    for name in "demo", "my":
        assert (reader.folder / "runs" / name / "results.json").exists()


@pytest.mark.long
def test_the_first_run(reader):
    assert reader.follow(page_steps("docs/first-run.md")) == []
    for name in "report.html", "results.json", "susceptibility.csv", "plots/susceptibility.pdf":
        assert (reader.folder / "runs" / "demo" / name).exists()


@pytest.mark.long
def test_the_study(reader):
    assert reader.follow(page_steps("docs/study.md")) == []
    assert (reader.folder / "runs" / "study" / "results.json").exists()


@pytest.mark.long
def test_qcd(reader):
    assert reader.follow(page_steps("docs/qcd.md")) == []
    assert (reader.folder / "runs" / "qcd" / "checkpoint.h5").exists()
    assert reader.outputs["sbatch qcd.sbatch"].count("To be continued") == 2
    # The page's table is gathered from several. test_archive.py compares its figures.
    page = (ROOT / "docs" / "qcd.md").read_text(encoding="utf-8")
    for heading in "T [MeV]", "ln(χ/MeV⁴)", "error from scale", "published":
        assert f"| {heading} |" in page
        assert heading in reader.outputs["hpc-muca analyze validation/data/qcd/*"]


def test_what_no_test_can_run_is_run_by_the_continuous_integration():
    def lines_of(script):
        return [line.strip() for line in (ROOT / script).read_text(encoding="utf-8").splitlines()]

    commands = {x for page in PAGES for step in page_steps(page) for x in step.commands}
    for command, (script, line) in RUN_ELSEWHERE.items():
        assert command in commands and line in lines_of(script)
        assert script == ".ci/run" or f"./{script} test" in lines_of(".ci/run")
    assert "./quickstart test -m long" in lines_of(".ci/run")  # which runs the tests above


def test_a_page_is_read_in_order():
    steps = steps_of(
        "Write `a.yaml`:\n```yaml\nseed: 1\n```\nAnd:\n```yaml\nseed: 2\n```\n"
        "```sh\nhpc-muca b.yaml \\\n--nt 8  # a comment\n\nls\n```\n"
        "`hpc-muca status` and `hpc-muca status runs/b`\n```text\nb.yaml\n```"
    )
    files = {"a.yaml": "seed: 1\n", "b.yaml": "seed: 2\n"}
    assert steps == [
        Step(["hpc-muca b.yaml  --nt 8", "ls"], files, ["b.yaml"]),
        Step(["hpc-muca status runs/b"]),
    ]


def test_a_mistyped_command_or_an_outdated_file_fails(reader):
    with pytest.raises(AssertionError, match="ouptut"):
        reader.type("hpc-muca configs/demo.yaml --ouptut runs/demo")
    with pytest.raises(AssertionError, match=r"demo\.yaml"):
        reader.write("configs/demo.yaml", "lattice: [4, 4, 4, 4]")


def test_other_words_never_match_and_other_digits_only_for_a_shortened_run():
    output = "T/Tc   error\n1.5 -2.0e-03\nit has made\n   12 round trips"
    expected = ["T/Tc error", "…", "it … 12 round trips", "made 1 round", "T/Tc errors", "T/Tc err"]
    assert missing_lines(expected, output, with_digits=False) == expected[4:]
    assert missing_lines(expected, output, with_digits=True) == expected[3:]
