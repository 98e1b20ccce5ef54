"""Gives each page of the gallery an empty folder to run in, and shows the plots that it draws.

markdown-exec runs the blocks. As in the rest of the manual, `<!-- file: NAME -->` saves the block
below it. `![Description](plot)` shows the figure that the block above it drew.
"""

import base64
import io
import os
import re
import sys
import tempfile
from contextlib import ExitStack, chdir
from html import escape
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt

FILE = re.compile(r"^<!-- file: (.+) -->\n```\w*\n((?:.*\n)*?)```$", re.MULTILINE)
PLOT = re.compile(r"^!\[(.+)\]\(plot\)$", re.MULTILINE)
_folder = ExitStack()


def picture(description):
    """The open figure, as an HTML image."""
    (number,) = plt.get_fignums()
    data = io.BytesIO()
    plt.figure(number).savefig(data, format="png", dpi=130, bbox_inches="tight")
    plt.close(number)
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<p><img alt="{escape(description)}" src="{source}"></p>'


def on_startup(command, dirty):
    plt.switch_backend("Agg")
    # The pages call `scara`, also when the environment is not activated.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def on_page_markdown(markdown, page, config, files):
    if not page.file.src_uri.startswith("gallery/"):
        return markdown
    sys.modules["manual_plots"] = SimpleNamespace(picture=picture)  # For `_drawing_block`.
    _folder.enter_context(chdir(_folder.enter_context(tempfile.TemporaryDirectory())))
    for name, text in FILE.findall(markdown):
        Path(name).write_text(text, encoding="utf-8")
    return PLOT.sub(_drawing_block, markdown)


def _drawing_block(match):
    code = f"from manual_plots import picture\nprint(picture({match[1]!r}))"
    return f'```python exec="on" html="on"\n{code}\n```'


def on_page_content(html, page, config, files):
    _folder.close()


def on_build_error(error):
    _folder.close()
