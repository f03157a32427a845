"""Basket and spread options: contracts, models, approximation methods and a reference price."""

import importlib.metadata

from pricing._contracts.leg import Leg
from pricing._contracts.option import Option
from pricing._models.clocks.subordinated import NIG, VarianceGamma
from pricing._models.futures.model import Futures
from pricing._models.heston.model import Heston
from pricing._models.jumps.jump_diffusion import HuangKou, Merton
from pricing._models.jumps.mean_reverting import MeanReverting
from pricing._models.lognormal import GBM
from pricing._models.normal import Normal
from pricing._price import Result, price
from pricing._reference.api import Reference, reference
from pricing._registry import METHODS
from pricing._types import InputError, InputWarning, Status

__all__ = [
    "GBM",
    "METHODS",
    "NIG",
    "Futures",
    "Heston",
    "HuangKou",
    "InputError",
    "InputWarning",
    "Leg",
    "MeanReverting",
    "Merton",
    "Normal",
    "Option",
    "Reference",
    "Result",
    "Status",
    "VarianceGamma",
    "price",
    "reference",
]

__version__ = importlib.metadata.version("basket-sweep")
