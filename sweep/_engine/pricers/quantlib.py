"""QuantLib's basket and spread engines as methods: ``quantlib:DengLiZhouBasketEngine``."""

import functools
import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np

from pricing import GBM, Option
from pricing._for_sweep import Batch, Model, implied_stdevs, suggest
from sweep._errors import StudyError

COPULA = "GaussianCopulaSpreadEngine"
SPREAD_ENGINES = (
    "KirkEngine",
    "BjerksundStenslandSpreadEngine",
    "OperatorSplittingSpreadEngine",
    "PearsonSpreadEngine",
    COPULA,
)
BASKET_ENGINES = ("DengLiZhouBasketEngine", "ChoiBasketEngine", "SingleFactorBsmBasketEngine")
ENGINES = SPREAD_ENGINES + BASKET_ENGINES
MAX_CHOI_ASSETS = 12  # beyond this its quadrature can exhaust the memory


def engine_method(engine: str) -> Callable[..., float]:
    """A one-option function that prices with the named engine."""
    if engine not in ENGINES:
        near = suggest(engine, map(str.lower, ENGINES))
        spelt = functools.reduce(lambda text, name: text.replace(name.lower(), name), ENGINES, near)
        raise StudyError(f"methods: quantlib:{engine} is unknown; {spelt}")
    if importlib.util.find_spec("QuantLib") is None:
        raise StudyError(
            f"methods: quantlib:{engine} needs QuantLib; install basket-sweep with the extra `quantlib`"
        )
    import QuantLib as ql

    if not hasattr(ql, engine):
        raise StudyError(f"methods: QuantLib {ql.__version__} has no {engine}")
    special: dict[str, Callable[..., float]] = {"ChoiBasketEngine": _choi, COPULA: _copula}
    method: Any = (
        functools.partial(special[engine]) if engine in special else functools.partial(_other, engine)
    )
    method.version = f"QuantLib {ql.__version__}"
    if engine == COPULA:
        method.legs = method.futures = method.smiles = True
    return method


def _choi(option: Option, model: Model, lam: float = 10.0) -> float:
    """QuantLib's ChoiBasketEngine."""
    if len(option.weights) > MAX_CHOI_ASSETS:
        raise NotImplementedError
    return _price("ChoiBasketEngine", option, model, float(lam))


def _copula(option: Option, model: Model, points: int = 64) -> float:
    """QuantLib's GaussianCopulaSpreadEngine."""
    import QuantLib as ql

    batch = Batch.of(option, model)
    held = np.flatnonzero(batch.forwards[0])
    held = held[np.argsort(-batch.forwards[0, held])]
    forwards, covariance = batch.forwards[0, held], batch.covariance[0][np.ix_(held, held)]
    stdevs = np.sqrt(np.diag(covariance))
    if not isinstance(model, GBM) or np.sign(forwards).tolist() != [1, -1] or not stdevs.all():
        raise NotImplementedError

    # Each term is a futures price with a year to go, and a spline through the volatilities of its law.
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    no_rate, processes = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days)), []
    for term, forward in zip(held, np.abs(forwards).tolist(), strict=True):
        k, deviations = implied_stdevs(batch.log_prices[0, term], reach=7.0)
        strikes = (forward * np.exp(k)).tolist()
        section = ql.SplineCubicInterpolatedSmileSection(
            1.0, strikes, deviations.tolist(), forward, ql.SplineCubic(), days, ql.ShiftedLognormal, 0.0, True
        )
        surface = ql.PiecewiseBlackVarianceSurface(today, [today + 365], [section], days)
        surface.enableExtrapolation()
        spot = ql.QuoteHandle(ql.SimpleQuote(forward))
        processes.append(ql.BlackProcess(spot, no_rate, ql.BlackVolTermStructureHandle(surface)))
    vanilla = ql.PlainVanillaPayoff(
        ql.Option.Put if batch.put[0, 0] else ql.Option.Call, batch.strikes.item()
    )
    instrument = ql.BasketOption(ql.SpreadBasketPayoff(vanilla), ql.EuropeanExercise(today + 365))
    correlation = float(np.clip(covariance[0, 1] / stdevs.prod(), -1, 1))
    instrument.setPricingEngine(ql.GaussianCopulaSpreadEngine(*processes, correlation, int(points)))
    return instrument.NPV() * batch.discount.item()


def _other(engine: str, option: Option, model: Model) -> float:
    """One of QuantLib's engines."""
    return _price(engine, option, model)


def _price(engine: str, option: Option, model: Model, *extra: float) -> float:
    import QuantLib as ql

    weights, maturity = option.weights, option.maturity
    if not (isinstance(model, GBM) and model.fx == "none" and option.fixing_times is None):
        raise NotImplementedError
    held = np.flatnonzero(weights)
    held = held[np.argsort(weights[held] < 0, kind="stable")]
    signs, correlation = np.sign(weights[held]).tolist(), model.correlation[np.ix_(held, held)]
    applies = {
        "DengLiZhouBasketEngine": len(set(signs)) == 2,
        "ChoiBasketEngine": len(signs) > 1,
        "SingleFactorBsmBasketEngine": len(signs) > 0 and (correlation == 1).all(),
    }
    if not applies.get(engine, signs == [1, -1]):
        raise NotImplementedError

    # QuantLib counts whole days, so time is scaled to one year of 365 and the rates and variances with it.
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()

    def curve(rate: float) -> Any:
        return ql.YieldTermStructureHandle(ql.FlatForward(today, float(rate * maturity), days))

    def process(asset: int) -> Any:
        deviation = float(model.volatility[asset] * maturity**0.5)
        surface = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), deviation, days)
        )
        spot = ql.QuoteHandle(ql.SimpleQuote(float(abs(weights[asset]) * model.spot[asset])))
        return ql.BlackScholesMertonProcess(spot, curve(model.dividend[asset]), curve(model.rate), surface)

    processes = [process(asset) for asset in held.tolist()]
    vanilla = ql.PlainVanillaPayoff(ql.Option.Put if option.kind == "put" else ql.Option.Call, option.strike)
    if engine in SPREAD_ENGINES:
        payoff, arguments = ql.SpreadBasketPayoff(vanilla), [*processes, float(correlation[0, 1])]
    else:
        payoff, arguments = ql.AverageBasketPayoff(vanilla, ql.Array(signs)), [processes]
        if engine != "SingleFactorBsmBasketEngine":
            arguments.append(ql.Matrix(correlation.tolist()))
    instrument = ql.BasketOption(payoff, ql.EuropeanExercise(today + 365))
    instrument.setPricingEngine(getattr(ql, engine)(*arguments, *extra))
    return instrument.NPV()
