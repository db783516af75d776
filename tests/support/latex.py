"""Compile exported tables as a user's paper would."""

import re
import shutil
import subprocess

from support.data import unavailable


def compile_latex(text, folder):
    """Typeset `text` on portrait pages, and return the PDF's path.

    Only the packages that the text's own comment lines ask for are loaded. Anything that runs
    into the margin or off the page fails the test.
    """
    if shutil.which("pdflatex") is None:
        unavailable("needs pdflatex")
    asked = re.findall(r"\\usepackage(?:\[\w+\])?\{[\w,]+\}", text)
    preamble = [r"\documentclass{article}", r"\usepackage{lmodern}", *dict.fromkeys(asked)]
    document = "\n".join([*preamble, r"\begin{document}", text, r"\end{document}"])
    (folder / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    for _ in range(3):
        run = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
        log = run.stdout.decode(errors="replace")
        assert run.returncode == 0, log[-2000:]
        if "Table widths have changed" not in log:
            break
    assert not re.search("Overfull|Float too large", log), log[-2000:]
    return folder / "paper.pdf"


def pdf_text(path):
    """The text of a PDF, with a form feed after each page."""
    if shutil.which("pdftotext") is None:
        unavailable("needs pdftotext")
    command = ["pdftotext", "-layout", "-enc", "UTF-8", str(path), "-"]
    return subprocess.run(command, capture_output=True, check=True).stdout.decode()
