"""Every message is in the catalogues, and a new language is one file."""

import copy
import json
import os
import pickle
import shutil
import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from nightflow.language import FOLDER, LANGUAGES
from nightflow.language.release_1_0_0 import stored_message, wordings
from nightflow.language.translator import Translator
from nightflow_drivers import InputError
from nightflow_drivers.messages import PLACEHOLDER, joined, message
from tools.update_catalogue import declared, read, untranslated, updated


def forms(text):
    return [text] if isinstance(text, str) else list(text)


def places(text):
    """A translation may leave out those that start with an underscore."""
    return {found for found in PLACEHOLDER.findall(text) if not found[0].startswith("_")}


def test_the_catalogues_are_up_to_date():
    entries = declared()
    for language in LANGUAGES:
        is_current = (FOLDER / f"{language}.po").read_bytes() == updated(language, entries)
        assert is_current, "run python tools/update_catalogue.py"


@pytest.mark.parametrize("language", LANGUAGES)
def test_each_message_is_translated_with_the_same_placeholders(language):
    assert language == "en" or not untranslated(language)
    for entry in list(read(language))[1:]:
        for own in filter(None, forms(entry.string)):
            assert places(own) == places(forms(entry.id)[-1]), own


def test_a_code_of_release_1_0_0_keeps_its_parameters():
    english = {entry.context: entry.id for entry in read("ru")}
    for code, old in wordings().items():
        assert dict(places(forms(english[code])[-1])).keys() <= dict(places(forms(old)[-1])).keys()


def test_plurals_numbers_dates_and_nesting():
    said = Translator("ru").said
    days = message("alarm.no_estimate", "a day", "{n} days")
    assert [days.format(n=n) for n in (1, 2)] == ["a day", "2 days"]
    assert [said(days.format(n=n))[18:] for n in (2, 21)] == ["уже 2 суток.", "уже 21 сутки."]
    head = message("day.no_head", "{head_m:.1f}", head_m=np.float64(-12345.67))
    survey = message("day.survey_unusable", "{date:date}", date=date(2025, 3, 3))
    both = message("alarm.link_down", "down: {error}", error=joined(head, None, survey))
    assert both == "down: -12345.7 2025-03-03"
    assert "-12\xa0345,7 м. В обследовании, которое закончилось 3 мар. 2025," in said(both)
    assert said(str(both), json.loads(json.dumps(both.coded))) == said(both)


def test_what_the_catalogue_lacks_stays_as_it_is():
    said = Translator("ru").said
    assert said(message("of.a.plugin", "{name} is stuck", name="{x}")) == "{x} is stuck"
    assert said("Something {else}. 100%") == "Something {else}. 100%"


def test_a_message_keeps_its_code():
    one = stored_message("Channels cut off: 3.")
    for same in (pickle.loads(pickle.dumps(one)), copy.deepcopy(one), str(InputError(one))):
        assert (same, same.coded) == (one, {"code": "alarm.channels_cut_off", "params": {"n": 3}})


def test_a_new_language_is_one_file(tmp_path):
    package = shutil.copytree(FOLDER.parent, tmp_path / "nightflow")
    (package / "language/de.po").write_text(
        'msgctxt "accounts.sections.biofilter"\nmsgid "x"\nmsgstr "Entfärbung"\n\n'
        'msgid "Alarms"\nmsgstr "Alarme"\n',
        encoding="utf-8",
    )
    script = """
from nightflow.config.notify import Target
from nightflow.outputs.accounts.words import Words
from nightflow.outputs.report.catalogue import page_catalogue
print(Target(apprise="json://host", language="de").language, Words("de").fixed(1234.5, 1))
print(Words("de")("biofilter", "sections"), Words("de")("summary"))
print(page_catalogue("de-AT").body.decode())
"""
    path = os.pathsep.join([str(tmp_path), *sys.path])
    env = os.environ | {"PYTHONPATH": path, "PYTHONUTF8": "1"}
    output = subprocess.check_output([sys.executable, "-c", script], env=env, encoding="utf-8")
    target, account, page = output.splitlines()
    assert (target, account) == ("de 1.234,5", "Entfärbung Summary")
    page = json.loads(page)
    assert (page["languages"]["de"], page["texts"]) == ("Deu", {"Alarms": "Alarme"})
