import inspect
import pydoc
import runpy
from pathlib import Path

import pytest

import vectri_jax as vj


def keywords(function):
    return {each.name for each in inspect.signature(function).parameters.values() if each.kind is each.KEYWORD_ONLY}


def test_a_functions_signature_has_its_commands_keys():
    assert keywords(vj.aggregate) == {"districts", "surface", "dhis2", "output", "config_dir"}
    assert keywords(vj.inspect) == {"forcing", "surface", "region", "period", "config_dir"}
    assert keywords(vj.simulate) == keywords(vj.classic) == keywords(vj.run) > {"state", "ensemble", "params"}
    assert keywords(vj.run) - keywords(vj.hindcast) == {"state"}


def test_editors_see_the_same():
    """If this fails after a key or a command was added, run `make docs`."""
    written = runpy.run_path(str(Path(__file__).parents[2] / "docs/tables.py"))["stub"]()
    assert written.split() == Path(vj.__file__).with_suffix(".pyi").read_text().split()


def test_help_shows_the_sections_and_a_wrong_one_is_still_explained():
    assert "districts=None" in pydoc.render_doc(vj.report)
    with pytest.raises(vj.InputError, match=r"Did you mean period\.start"):
        vj.run(periods={"start": "2001"})
