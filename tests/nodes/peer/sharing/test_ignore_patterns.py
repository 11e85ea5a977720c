import os
import random
import shutil
import subprocess

import pytest

from nodes.peer.sharing.exclusions import Exclusions, Terms
from nodes.peer.sharing.ignore_patterns import Patterns

FILES = ["a.key", "a.jpg", "key1.pem", "keyx.pem", "]", "a b", "#a", "!a", "a-", "docs/a.key", "docs/ok"]
FILES += ["docs/private/tax", "private/a.jpg", "private/keep/docs", "new\nline/a.key"]
GLOBS = r"""* ** *** *.key *.jpg docs private keep a* *a* ? a? key[[:digit:]].pem key[![:alpha:]].* [\]] []]
[!]] [a-c]* [c-a]* a[x-] [[:nope:]] [a \#a \!a #a d**s *[[:space:][:punct:]]*"""
NAMES = [*GLOBS.split(), "a\\ b", "a\\ ", "a\\"]


def pattern(chance):
    path = "/".join(chance.choices(NAMES, k=chance.choice([1, 1, 1, 2, 2, 3])))
    return chance.choice(["", "", "!", "/", "!/"]) + path + chance.choice(["", "", "", "/", " "])


def exclusions(root, **terms):
    return Exclusions({str(root): Terms(str(root), "r", **terms)})


@pytest.mark.skipif(not shutil.which("git"), reason="git is what the patterns are compared with")
def test_patterns_leave_out_what_git_does(tmp_path):
    root, chance, paths = tmp_path.resolve(), random.Random(1), []
    subprocess.run(["git", "init", "--quiet", root], check=True)
    for case in range(200):
        for name in FILES:
            (root / str(case) / name).parent.mkdir(parents=True, exist_ok=True)
            paths.append(f"{case}/{name}")
        for folder in ("", "docs", "private"):
            lines = [pattern(chance) for _ in range(chance.randrange(6))]
            (root / str(case) / folder / ".gitignore").write_text("\n".join(lines))
    git = ["git", "-c", f"core.excludesFile={os.devnull}", "-c", "core.ignoreCase=false", "check-ignore"]
    ignored = subprocess.check_output([*git, "-z", "--stdin"], input="\0".join(paths), cwd=root, text=True)
    ours = exclusions(root, gitignore=True)
    assert {path for path in paths if ours.leave_out(f"{root}/{path}")} == set(ignored.split("\0")[:-1])
    assert ours.leave_out(f"{root}/.git/config")


def test_the_unicode_form_does_not_matter_and_many_stars_cost_little():
    for written, named in (("caf\u00e9", "cafe\u0301"), ("cafe\u0301", "caf\u00e9"), ("caf?", "cafe\u0301")):
        assert Patterns([written]).verdict(named, False)
    assert Patterns(["*a" * 40 + "b"]).verdict("a" * 200, False) is None


def test_a_file_of_patterns_cannot_bring_back_what_the_owner_left_out(tmp_path):
    root = tmp_path.resolve()
    for name in (".kithignore", ".gitignore"):
        (root / name).write_text("!*.jpg")
    assert exclusions(root, ignore=("passport*",), gitignore=True).leave_out(f"{root}/passport.jpg")
