"""Basket and spread options: contracts, models, approximation methods and a reference price."""

from pricing._models.gbm import GBM
from pricing._option import Option
from pricing._price import Result, price
from pricing._registry import METHODS
from pricing._types import InputError, Status

__all__ = ["GBM", "METHODS", "InputError", "Option", "Result", "Status", "price"]
