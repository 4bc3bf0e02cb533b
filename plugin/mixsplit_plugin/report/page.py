"""Self-contained pages: every value is escaped, and the browser is told to fetch nothing."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.xml_text import legal
from mixsplit.runtime.paths import StrPath
from mixsplit.version import __version__

_PACKAGE = "mixsplit_plugin.report"


def write_page(path: StrPath, template: str, scripts: Sequence[str] = (), **values: object) -> None:
    """Fill in a template that extends ``base.html``. ``scripts`` are the only ones that the page may run."""
    environment = Environment(
        loader=PackageLoader(_PACKAGE),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "legal": lambda markup: Markup(legal(markup))}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = "\n".join((files(_PACKAGE) / "templates" / name).read_text(encoding="utf-8") for name in scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = environment.get_template(template).render(
        script=Markup(script), script_hash=digest, version=__version__, **values
    )
    with atomic(path) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))
