"""terids as a user installs it: from a wheel or a git URL, into a new environment elsewhere.

By default the environment borrows our dependencies and compiled kernels, and two of the ways are
tried. ``make installs`` names Pythons in TERIDS_PYTHONS: then pip chooses and installs every
dependency for each, and every way is tried.
"""

import functools
import itertools
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

from support.runs import read_lines, without_java
from support.servers import QUICK_JVM, require
from terids import __version__

ROOT = Path(__file__).parents[1]
FOLDERS = {"terids": "terids", **{r: f"terids/{r}" for r in ("index_build", "operators", "jobs")}}
PYTHONS = os.environ.get("TERIDS_PYTHONS", "").split()
WAYS = list(itertools.product(PYTHONS, ["wheel", "git"], ["java", "no java"], ["demo", "run"])) or [
    (None, "wheel", "no java", "demo"),
    (None, "git", "java", "run"),
]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the files that a build needs, as they are now."""
    folder = tmp_path_factory.mktemp("source")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, folder)
    git = [require("git"), "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Sources"]:
        call(*git, *arguments)
    return folder


@pytest.fixture(scope="module")
def wheel(source):
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", ".", cwd=source)
    return next(source.glob("terids-*.whl"))


@pytest.fixture(scope="module")
def install(source, wheel, tmp_path_factory):
    """Gives the ``terids`` command of an environment whose path has a space in it."""

    @functools.cache
    def installed(python, kind):
        venv = tmp_path_factory.mktemp("home") / "my env"
        call(python or sys.executable, "-m", "venv", "--without-pip", venv)
        pip = [sys.executable, "-m", "pip", "--python", venv / "bin/python", "install"]
        package = wheel if kind == "wheel" else f"git+{source.as_uri()}"
        if python:
            call(*pip, package)
        else:
            call(*pip, "--no-deps", package)
            borrow(next(venv.glob("lib/*/site-packages")))
        return venv / "bin/terids"

    return installed


def borrow(site):
    """Let a new environment use our dependencies and our compiled kernels."""
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    for folder, installed_path in FOLDERS.items():
        for cached in (ROOT / folder).rglob("*.nb[ic]"):
            copy = site / installed_path / cached.relative_to(ROOT / folder)
            if copy.parent.is_dir():
                shutil.copy(cached, copy)


def test_the_wheel_holds_one_typed_package_with_every_source_file(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    expected = {
        f"{installed_path}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, installed_path in FOLDERS.items()
        for path in (ROOT / folder).rglob("*.*")
        if path.suffix in (".py", ".typed", ".jinja", ".java")
    }
    assert {name for name in names if ".dist-info/" not in name} == expected
    assert "terids/py.typed" in names
    assert any(name.endswith("licenses/LICENSE") for name in names)


def test_the_wheel_has_the_version_that_the_package_states(wheel):
    assert Path(wheel).name.startswith(f"terids-{__version__}-")


@pytest.mark.flink
@pytest.mark.xdist_group("installation")
@pytest.mark.parametrize(("python", "kind", "java", "command"), WAYS)
def test_it_runs_on_flink_without_activation(install, tmp_path, python, kind, java, command):
    terids, folder = install(python, kind), tmp_path / "my project"
    folder.mkdir()
    env = without_java(tmp_path) | {"HOME": str(tmp_path), "JVM_ARGS": " ".join(QUICK_JVM)}
    if java == "java":
        Path(env["PATH"], "java").symlink_to(require("java"))
    if command == "demo":
        shown = " ".join(call(terids, "demo", cwd=folder, env=env).split())
        assert "on Flink" in shown and "688 match" in shown
    else:
        (folder / "a.csv").write_text("id,name\n1,red kettle\n2,mug\n")
        (folder / "b.csv").write_text("id,name\n3,Kettle (red)\n")
        call(terids, "run", "a.csv", "b.csv", "--out", "my matches.jsonl", cwd=folder, env=env)
        [match] = read_lines(folder / "my matches.jsonl")
        assert (match["left_id"], match["right_id"]) == ("1", "3")
