"""MkDocs hooks that bring the README, and the other files outside docs/ that pages link to, into the site."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).resolve().parents[2]
_OUTSIDE = ("README.md", "CONTRIBUTING.md", "LICENSE", "conf/*.toml")


def on_files(files: Files, config: Any) -> Files:
    for pattern in _OUTSIDE:
        for path in sorted(_ROOT.glob(pattern)):
            name = path.relative_to(_ROOT).as_posix().replace("README.md", "index.md")
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """In the site, the repository's root and docs/ are one folder."""
    if Path(page.file.abs_src_path).parent == _ROOT:
        return re.sub(r'(\]\(|src=")docs/', r"\1", markdown)
    return markdown if "/" in page.file.src_uri else markdown.replace("](../", "](")
