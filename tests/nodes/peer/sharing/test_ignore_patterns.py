import shutil
import subprocess
import threading

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nodes.peer.sharing.scan import walk

FILES = [
    "a.key",
    "a.jpg",
    "docs/a.key",
    "docs/ok",
    "docs/private/tax",
    "private/a.jpg",
    "private/keep/docs",
    "new\nline/a.key",
]
GLOBS = (
    "* ** */ **/ /* /** *.key *.jpg docs /docs/ docs/* docs/** docs/**/ private private/ **/private/** */keep"
)
patterns = st.lists(
    st.builds(str.__add__, st.sampled_from(["", "!"]), st.sampled_from(GLOBS.split())), max_size=4
)


def listed(root, patterns):
    return {seen.path.removeprefix("r/") for seen in walk(str(root), "r", patterns, threading.Event()).files}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ignoring").resolve()
    for name in FILES:
        (folder / "r" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "r" / name).touch()
    if not shutil.which("git"):
        pytest.skip("git is what the patterns are compared with")
    subprocess.run(["git", "init", "--quiet", "--bare", folder / "git"], check=True)
    return folder


@settings(max_examples=300)
@given(patterns)
@example(["private/", "/*", "!/docs/"])
@example(["*", "!*/", "!docs/**", "private/"])
@example(["*", "!docs/**"])
def test_patterns_leave_out_what_git_does(folder, patterns):
    git = ["git", "--git-dir", folder / "git", "--work-tree", ".", "ls-files", "--others", "-z"]
    found = subprocess.check_output(
        [*git, *(f"--exclude={each}" for each in patterns)], cwd=folder / "r", text=True
    )
    assert listed(folder / "r", patterns) == set(filter(None, found.split("\0")))


def test_a_file_of_patterns_cannot_bring_back_what_the_owner_left_out(tmp_path):
    (tmp_path / "passport.jpg").touch()
    (tmp_path / ".kithignore").write_text("!*.jpg")
    assert listed(tmp_path.resolve(), ["passport*"]) == {".kithignore"}
