"""Puts measured tables into a page of the docs."""

import re

import click


def fill_in(page: str, name: str, text: str) -> str:
    """Replace the text between ``<!-- name -->`` and ``<!-- /name -->``."""
    marked = f"<!-- {name} -->\n\n{text}\n\n<!-- /{name} -->"
    page, count = re.subn(f"<!-- {name} -->.*?<!-- /{name} -->", lambda _: marked, page, flags=re.S)
    if count != 1:
        raise click.ClickException(f"the page needs one pair of markers for {name!r}.")
    return page
