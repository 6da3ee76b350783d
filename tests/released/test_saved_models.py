"""Models saved by a release keep opening. Frozen examples are never replaced."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gpmix_nb as gm

pytestmark = pytest.mark.filterwarnings("ignore::gpmix_nb.errors.GPMixWarning")

MODELS = Path(__file__).parent / "models"
NEW_ROWS = pd.DataFrame({"income": [-1.0, 0.5, np.nan], "region": ["north", "south", "north"]})


def answers(model):
    return {"rows": model.effect_table(NEW_ROWS).to_numpy().tolist(), "average": [model.ate(), *model.ate_interval()]}


@pytest.mark.parametrize("prior", ["learned", "paper"])
def test_a_model_of_format_1_opens_and_predicts_the_same(prior):
    model = gm.load(MODELS / f"{prior}-format-1.gpmix")
    expected = json.loads((MODELS / f"{prior}-format-1.json").read_text())
    for name, values in answers(model).items():
        assert_allclose(values, expected[name], rtol=1e-7)
    assert (model.summary().prior, model.summary().treated) == (prior, "yes")
