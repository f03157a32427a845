"""The models, by their names in a study. Their fields are the study's keys."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pricing._models.base import Model
from pricing._models.clocks.subordinated import NIG, VarianceGamma
from pricing._models.heston.model import Heston
from pricing._models.jumps.jump_diffusion import HuangKou, Merton
from pricing._models.jumps.mean_reverting import MeanReverting
from pricing._models.lognormal import GBM
from pricing._models.normal import Normal

MODELS: dict[str, type[Model]] = {
    "gbm": GBM,
    "normal": Normal,
    "merton": Merton,
    "huang_kou": HuangKou,
    "mean_reverting": MeanReverting,
    "variance_gamma": VarianceGamma,
    "nig": NIG,
    "heston": Heston,
}

VERSIONS: dict[str, int] = {}
"""The models whose version is above 1. It goes up whenever a change to a model moves prices under it."""


def expense(values: Mapping[str, Any], varied: Collection[str] = ()) -> float:
    """Roughly how many times dearer than lognormal ones a study's markets may be; 1 if they are lognormal.

    `values` are the parameters of one of them, and those named in `varied` differ between them.
    """
    model = MODELS[values["model"]]
    return model.expense if any(key in varied or np.any(values.get(key)) for key in model.switches) else 1.0
