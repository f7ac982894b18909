"""Run the Python blocks of a tutorial. A text block that follows one holds what it prints."""

import argparse
import contextlib
import io
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

DOC = Path(__file__).resolve().parent
PAGE = DOC / "tutorials" / "srvo3.md"
BLOCK = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?")

TOLERANCE = 0.01
"""For physical values. Another processor or BLAS may move them by the noise of the random trace, a few 1e-3."""
FACTOR = 5.0
"""For the sizes of errors, which are printed with an exponent."""


class Tee(io.StringIO):
    """Keeps what is printed, and shows it at once."""

    def write(self, text):
        print(text, end="", file=sys.__stdout__, flush=True)
        return super().write(text)


def agree(shown, printed):
    """Whether two outputs have the same words, and nearly the same numbers."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    return all(
        float(old) / FACTOR <= float(new) <= float(old) * FACTOR
        if "e" in old
        else abs(float(old) - float(new)) <= TOLERANCE + 1e-12
        for old, new in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    )


def run(page):
    """Run the blocks in order. Returns the page with the new outputs, and the lines of those that have changed."""
    text, names, changed = page.read_text(encoding="utf-8"), {"__name__": "__main__"}, []

    def run_block(block):
        lines_before = text.count("\n", 0, block.start("code"))
        with contextlib.redirect_stdout(Tee()) as output:
            exec(compile("\n" * lines_before + block["code"], page, "exec"), names)
        if block["output"] is None:
            return block[0]
        if not agree(block["output"], output.getvalue()):
            changed.append(text.count("\n", 0, block.start("output")) + 1)
        return f"```python\n{block['code']}```\n\n```text\n{output.getvalue()}```\n"

    new_text, count = BLOCK.subn(run_block, text)
    if not count:
        sys.exit(f"{page} has no Python block.")
    return new_text, changed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", nargs="?", type=Path, default=PAGE)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--check", action="store_true", help="fail if the page shows other numbers")
    mode.add_argument("--update", action="store_true", help="write the numbers and pictures into the page")
    args = parser.parse_args()
    page = args.page.resolve()

    with tempfile.TemporaryDirectory() as folder:
        caller = Path.cwd()
        os.chdir(folder)
        text, changed = run(page)
        os.chdir(caller)
        if not args.check:
            for picture in Path(folder).glob("*.png"):
                print("Saved", shutil.copy(picture, DOC / "images" if args.update else caller))
    if args.update:
        page.write_text(text, encoding="utf-8")
    if args.check and changed:
        sys.exit(f"{page} shows other output at lines {changed}. If the new one is right: ./run tutorial --update")


if __name__ == "__main__":
    main()
