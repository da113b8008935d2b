"""The commands and snippets in the README, the docs and `--help` run, and print what the pages say that they do.

A `text` block straight after an `sh` or `python` block is its output; see shown_output.py for how the two are
compared. A bold number in the prose that follows is quoted from that output.
"""

import contextlib
import io
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from shown_output import check_quoted, check_shown
from typer.testing import CliRunner

import busyhour
from busyhour.cli.program import app
from busyhour.validation.studies.catalogue import STUDIES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
COMMANDS = [command.callback.__name__ for command in app.registered_commands]
BLOCK = re.compile(
    r"^```(?P<language>\w*)\n(?P<code>.*?)^```\n(?:\s*^```text\n(?P<shown>.*?)^```\n)?(?P<prose>.*?)(?=^```|^#|\Z)",
    re.MULTILINE | re.DOTALL,
)


@pytest.fixture(autouse=True)
def _scratch_folder_and_seed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("secrets.randbelow", lambda _: 1)  # a run that names no seed gets 1


def run_line(line, is_shown=False):
    """What it prints. .ci/run runs set-up and the tests; a whole study is run only if its output is shown."""
    words = shlex.split(line.rpartition("&&")[2], comments=True)
    program, arguments = Path(words[0]).name, words[1:]
    if program == "python":
        assert (ROOT / arguments[0]).is_file()
    elif program != "busyhour":
        assert program in ("pytest", "pip"), line
    elif arguments[0] == "study" and arguments[1:] and "--quick" not in arguments and not is_shown:
        assert arguments[1] in STUDIES
    else:
        target = arguments[-1] if ">" in arguments else None
        result = CliRunner().invoke(app, arguments[:-2] if target else arguments)
        assert result.exit_code == result.stdout.startswith("FAILS"), f"{line}\n{result.output}"
        if not target:
            return result.stdout
        Path(target).write_text(result.stdout, encoding="utf-8")
    return ""


def run_block(language, code, is_shown, names):
    if language == "python":
        if named := re.match(r"# (\w+\.py)", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, names)
        return output.getvalue()
    return "".join(run_line(line, is_shown) for line in code.replace("\\\n", "").splitlines() if line)


def run_page(text):
    names = {}
    for language, code, shown, prose in BLOCK.findall(text):
        if language in ("python", "sh"):
            printed = run_block(language, code, bool(shown), names)
            if shown:
                check_shown(shown, printed)
            check_quoted(prose, shown or printed)
            continue
        assert not re.search(r"^-+  -+", code + shown, re.MULTILINE), (
            "a table must follow its command at once"
        )
        if language == "toml":
            path = Path(named[1] if (named := re.match(r"# (\S+\.toml)", code)) else "unnamed.toml")
            path.write_text(code, encoding="utf-8")
            assert "system" not in tomllib.loads(code) or busyhour.load(path)
        else:
            assert language == "text"


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_prints_what_it_shows(page):
    run_page(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_hold(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / file if file else page
        assert linked.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_that_runs(command):
    example = CliRunner().invoke(app, [command, "--help"]).stdout.partition("Example:")[2].strip()
    assert example.startswith(f"busyhour {command}")
    run_line(example)


SMALL_PAGE = """
```sh
busyhour solve example:erlang-b
```

```text
...
call congestion  0.00910089
...
```

The loss is **0.00910089**.

```python
import busyhour
print(round(busyhour.solve("example:erlang-b").value("mean_busy"), 3))
```

```text
7.927
```
"""


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("  0.00910089", "  0.00910088"), ("**0.00910089", "**0.00910189"), ("7.927", "7.92")],
)
def test_a_wrong_digit_planted_in_a_page_is_found(right, wrong):
    run_page(SMALL_PAGE)
    with pytest.raises(AssertionError, match=r"page shows|is not in"):
        run_page(SMALL_PAGE.replace(right, wrong))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("0.433543", "0.433544"),
        ("0.4344", "0.4644"),
        ("±1.8%", "±18%"),
        ("-0.20%", "-9.2%"),
        ("agree", "off"),
        ("95", "90"),
    ],
)
def test_a_simulated_number_may_differ_only_within_its_interval(right, wrong):
    run = "Seed 1. {} arrivals in 32 replications, after a warm-up of 200 each, on SimPy. Intervals are 95%."
    shown = "agree  time_congestion  0.433543  0.4344 ±1.8%  -0.20%\n" + run.format("140,000")
    printed = "agree  time_congestion  0.433543  0.429 ±1.5%  +1.1%\n" + run.format("210,000")
    check_shown(shown, printed)
    with pytest.raises(AssertionError, match="show"):
        check_shown(shown.replace(right, wrong), printed)
