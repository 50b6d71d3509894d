"""MkDocs hooks that let pages link to files outside docs/, as they can on a git host.

The README becomes the front page, and every other such file a page under repository/.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
_LINK = re.compile(r'(\]\(|src=")(?![a-z]+:)([\w./-]+)')


def _site_path(path):
    """Return the place in the site of a file of the repository."""
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"repository/{path.removesuffix('.md')}.md"


def _target(source, link):
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _page(source):
    """Return a file of the repository as Markdown, with links that hold in the site."""
    text = (ROOT / source).read_text(encoding="utf-8")
    if not source.endswith(".md"):
        return f"# {source}\n\n```{Path(source).suffix[1:]}\n{text}```\n"
    folder = posixpath.dirname(_site_path(source)) or "."
    return _LINK.sub(
        lambda link: link[1] + posixpath.relpath(_site_path(_target(source, link[2])), folder), text
    )


def on_files(files, config):
    sources = ["README.md", *(f"docs/{file.src_uri}" for file in files.documentation_pages())]
    for source in sources:
        if source.endswith(".md"):
            for _, link in _LINK.findall((ROOT / source).read_text(encoding="utf-8")):
                target = _target(source, link)
                outside = not target.startswith("docs/") and (ROOT / target).is_file()
                if outside and target not in sources:
                    sources.append(target)
        if not source.startswith("docs/"):
            files.append(File.generated(config, _site_path(source), content=_page(source)))
    return files


def on_page_read_source(page, config):
    return None if page.file.generated_by else _page(f"docs/{page.file.src_uri}")
