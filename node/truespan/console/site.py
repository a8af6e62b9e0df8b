"""The page's files, by the path that each is served at."""

from importlib import resources

DATA_PATH = "/console.json"

_SCRIPT = "text/javascript; charset=utf-8"
_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/console/style.css": ("style.css", "text/css; charset=utf-8"),
    "/console/main.js": ("main.js", _SCRIPT),
    "/console/elements.js": ("elements.js", _SCRIPT),
    "/console/charts.js": ("charts.js", _SCRIPT),
    "/console/sections.js": ("sections.js", _SCRIPT),
}


def files() -> dict[str, tuple[str, str]]:
    """Each one's text and content type."""
    folder = resources.files(__package__) / "page"
    return {
        path: ((folder / name).read_text("utf-8"), kind) for path, (name, kind) in _FILES.items()
    }
