from pathlib import Path

import pytest

from vectri_jax.config.parsing import config_as_dict, parse_config
from vectri_jax.report import words
from vectri_jax.report.background import calibration_caution, scenario


def plain(text):
    return text.replace("\N{NO-BREAK SPACE}", " ")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, ""),
        ({"params": {"temperature_offset": 0, "rain_factor": 1}}, ""),
        ({"params": {"temperature_offset": -1.5}}, "It is a scenario with temperatures lowered by 1.5 °C."),
        (
            {"params": {"temperature_trend": 0.03, "rain_factor": 1.2}},
            "It is a scenario with warming of 0.03 °C a year and 20 % more rain.",
        ),
        (
            {"interventions": {"spraying": {"coverage": "irs.csv"}}, "params": {"rain_factor": "rain.nc"}},
            "It is a scenario with indoor spraying and rain set by place.",
        ),
        (
            {"model": "asare2016", "parasite": "vivax", "params": {"eggs_per_batch": 50}},
            "The model differs from the default by the preset asare2016, the parasite Plasmodium vivax and "
            "eggs_per_batch = 50.",
        ),
        (
            {"model": {"resting_day": True}, "species": "funestus"},
            "The model differs from the default by the mosquito Anopheles funestus and resting_day = true.",
        ),
    ],
)
def test_a_scenario_is_put_in_words(keys, said):
    assert plain(" ".join(scenario(config_as_dict(parse_config(keys))))) == said


@pytest.mark.parametrize(
    ("members", "share", "said"),
    [
        (4, 0.9, "percentiles 5 to 95 of only 4 members"),
        (19, 0.9, "percentiles 5 to 95 of only 19 members"),
        (20, 0.9, "the middle 90 % of the 20 members"),
        (10, 0.8, "the middle 80 % of the 10 members"),
        (4, 1, "all 4 members"),
    ],
)
def test_a_share_is_claimed_only_of_enough_members(members, share, said):
    assert plain(words.band(members, share)).startswith(said)


def test_the_caution_agrees_with_the_docs():
    docs = " ".join((Path(__file__).parents[2] / "docs/reports.md").read_text("utf-8").split())
    assert "None is distinguishable from chance" in docs
    assert "no better than chance" in calibration_caution({})
