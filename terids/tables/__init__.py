"""Whole tables in, a table out: ``dedupe`` and ``link``, as commands and in Python.

`choosing` tunes the settings and `matching` runs the engine. `duplicates` and `links` lay out the
result, which `output` writes to a file and `api` returns in the caller's kind of table.
"""
