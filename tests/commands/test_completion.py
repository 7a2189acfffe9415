"""Shell completion, switched on by the lines that the manual gives."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.applications.pages import blocks
from tests.support import ROOT

# What each shell does on Tab. zsh completes only in a terminal, so there `compadd` and `_describe` print their words.
_TAB = {
    "bash": 'COMP_WORDS=($TYPED); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _sagdb_completion sagdb; echo "$COMPREPLY"',
    "zsh": """compadd() { print -l -- ${(P)@[-1]} }; _describe() { print -l -- ${${(P)3}%%:*} }
              words=(${=TYPED}); CURRENT=$#words; $_comps[sagdb]""",
    "fish": "complete --do-complete $TYPED | cut -f 1",
}


@pytest.mark.many_cases
@pytest.mark.parametrize("shell", _TAB)
def test_tab_completes_commands_options_and_choices(shell, tmp_path):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    (line,) = (line for line in "".join(blocks("operations.md", "sh")).splitlines() if f"={shell}_source" in line)
    start = "autoload compinit; compinit -u -D" if shell == "zsh" else ""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    variables = {"PATH": path, "PYTHONPATH": str(ROOT), "HOME": str(tmp_path)}
    for typed, word in (("sagdb clo", "close-cycle"), ("sagdb grant au", "auditor"), ("sagdb apply --dr", "--dry-run")):
        command = [shell, "-c", f"{start}\n{line}\n{_TAB[shell]}"]
        done = subprocess.run(command, env=variables | {"TYPED": typed}, capture_output=True, text=True)
        assert done.stdout.split() == [word], done.stderr
