"""The small designs and tables in `data/cases`, each of which once gave a wrong conclusion."""

import warnings

import pandas as pd
from support import DATA

from scara_core import ScaraWarning, analyze, load_design, load_scenario, simulate
from scara_core.report.design_words import design_facts

CASES = DATA / "cases"


def case_design(name, file="design.toml", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScaraWarning)
        return load_design(CASES / name / file, **options)


def case_scenario(name, file="design.toml", **options):
    return load_scenario(CASES / name / file, **options)


def case_table(name, file="patients.csv"):
    return pd.read_csv(CASES / name / file)


def analysed(name, **options):
    return analyze(case_design(name), case_table(name), **options)


def simulated(name, replicates, file="design.toml", design=None):
    design = design or case_design(name, file)
    return simulate(design, case_scenario(name, file), replicates=replicates, seed=1, workers=1)


def protocol(design, topic):
    """What the protocol's sentences say under this heading, without the tables of fields."""

    def words(said):
        if isinstance(said, str):
            return said
        own = said.wording.text if said.wording else ""
        return " ".join([own, *(words(part) for _, part in said.parts)])

    return " ".join(map(words, dict(design_facts(design).rows).get(topic, ())))


def warned(result, words):
    return any(words in warning for warning in result.warnings)
