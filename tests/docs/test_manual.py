"""The manual's examples run, page by page in an empty folder, and its links lead somewhere."""

import re
import shlex
import signal
import subprocess
import sys
import textwrap
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from urllib.parse import unquote

import pytest

from cgst.cli import main

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^( *)(`{3,})(\w*)([^\n`]*)\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)


def run_page(page):
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"^ *```", FENCE.sub("", text), re.MULTILINE), "a fence is not closed"
    names = {"__name__": "__main__"}
    for block in FENCE.finditer(text):
        language, body = block[3], textwrap.dedent(block[5])
        if title := re.search(r'title="([^"]+)"', block[4]):
            Path(title[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            # The blank lines make a traceback give the page's own line numbers.
            exec(compile("\n" * text.count("\n", 0, block.start(5)) + body, page, "exec"), names)
        elif language == "console":
            lines = re.findall(r"^\$ (.*)", body.replace("\\\n", " "), re.MULTILINE)
            assert lines, "a console block needs a line that starts with `$ cgst`"
            for line in lines:
                run_line(line)


def run_line(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "cgst", f"only cgst is run; fence `{line}` as sh"
    with ExitStack() as stack:
        if arguments[-2:-1] == [">"]:
            output = stack.enter_context(Path(arguments[-1]).open("w", encoding="utf-8"))
            stack.enter_context(redirect_stdout(output))
            arguments = arguments[:-2]
        if {"|", "&&", ">", ">>"} & set(arguments):
            define = f'cgst() {{ {shlex.quote(sys.executable)} -m cgst "$@"; }}; '
            shell = ["bash", "-e", "-o", "pipefail", "-c", define + line]
            code = subprocess.run(shell, timeout=500).returncode
        else:
            stack.callback(signal.signal, signal.SIGTERM, signal.getsignal(signal.SIGTERM))
            with pytest.raises(SystemExit) as ending:
                main(arguments)
            code = ending.value.code
    assert not code, f"`{line}` exited with {code}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", text.strip().lower()).replace(" ", "-") for text in headings}


def broken_links(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text("utf-8")))
    broken = []
    for link in re.findall(r"\]\(((?!\w+:)[^)\s]+)[^)]*\)", prose):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        has_anchors = anchor and target.suffix == ".md"
        if not target.exists() or (has_anchors and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page):
    run_page(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_resolve(page):
    assert broken_links(page) == []


@pytest.mark.parametrize(
    "block",
    [
        "```console\n$ cgst --version\n$ cgst analyze \\\n  absent.h5\n```",
        "```console\n$ cgst analyze absent.h5 > table.txt\n```",
        "```console\n$ cgst analyze absent.h5 | cat\n```",
        "```console\n$ pip install cgst\n```",
        "```console\ncgst --version\n```",
        "- A step:\n  ```python\n  assert False\n  ```",
        "```python\nassert True",
    ],
)
def test_a_failing_block_fails_its_page(tmp_path, block):
    (tmp_path / "page.md").write_text(block + "\n")
    with pytest.raises(AssertionError):
        run_page(tmp_path / "page.md")


def test_blocks_share_their_files_and_names(tmp_path):
    blocks = [
        'csv title="in.csv"\nx,t',
        "console\n$ cgst --version > version.txt",
        "sh\nnever run",
        "python\nfirst = open('in.csv').read()",
        "python\nopen('out.txt', 'w').write(first + open('version.txt').read())",
    ]
    (tmp_path / "page.md").write_text("".join(f"```{block}\n```\n" for block in blocks))
    run_page(tmp_path / "page.md")
    assert (tmp_path / "out.txt").read_text().startswith("x,t\ncgst, version")


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `b`, c\n[1](page.md#a-b-c) [2](#d) ![3](gone.png) [4](https://x.invalid)")
    assert broken_links(page) == ["#d", "gone.png"]
