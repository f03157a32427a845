"""Seeded markets with known prices, on which the tests and a benchmark count how often an error bar holds."""

import functools

import numpy as np
from scipy import stats

import pricing
from testbed.truth import by_inversion, by_quadrature, contract

REGIMES = ("mild", "correlation 0.99", "correlation -0.99", "volatility 2")
MODELS = ("merton", "huang_kou", "mean_reverting", "variance_gamma", "nig", "heston")

DEGREES = 31  # of freedom, in a standard error from the reference's 32 replicates
FALSE_ALARM = 0.005  # the chance that honest error bars on independent cells break a bound below


def most_misses(cells, rate):
    """How many of so many cells may miss, if each does at the promised `rate`."""
    return int(stats.binom.isf(FALSE_ALARM, cells, rate))


def assert_covered(z):
    """Errors in standard errors keep to Student's law: in how many are beyond 2, and in the largest."""
    z = np.abs(np.ravel(z))
    beyond, allowed = int((z > 2).sum()), most_misses(len(z), 2 * stats.t.sf(2, DEGREES))
    assert beyond <= allowed, f"{beyond} of {len(z)} are beyond 2 standard errors, and {allowed} may be"
    largest = stats.t.isf(FALSE_ALARM / (2 * len(z)), DEGREES)
    assert z.max() <= largest, f"the largest of {len(z)} is {z.max():.2f}, and may be {largest:.2f}"


def errors(cases, engine, **settings):
    """Each cell's error and standard error, as shares of its gross forwards, and its paths."""
    found = []
    for option, model, true, gross in cases:
        result = pricing.reference(option, model, engine, **settings)
        found.append(np.array([np.abs(result.price - true) / gross, result.stderr / gross, result.paths]))
    return np.column_stack(found)


def misses(found, floor):
    """Errors in standard errors, of the cells that can miss: those whose standard error is above `floor`."""
    error, stderr, _ = found
    return error[stderr > floor] / stderr[stderr > floor]


@functools.cache
def lognormal_case(regime, seed):
    """Two or three assets, calls or puts, and 7 strikes up to 5 standard deviations out on both sides."""
    rng = np.random.default_rng([REGIMES.index(regime), seed])
    n = 3 if seed % 3 == 0 else 2
    f = rng.choice([1, -1], n) * (rng.uniform(20, 100, n) if seed % 5 else 50.0)
    volatility = rng.uniform(0.1, 0.6, n if seed % 4 else 1) * np.ones(n)
    if regime == "volatility 2" or (regime != "mild" and seed % 7 == 1):
        volatility *= 2 / volatility.max()
    if regime.startswith("correlation"):
        signs = (1.0 if regime == "correlation 0.99" else -1.0) ** np.arange(n)
        correlation = 0.99 * np.outer(signs, signs) + 0.01 * np.eye(n)
    else:
        loadings = rng.normal(size=(n, n + 2))
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        correlation = loadings @ loadings.T
    cov = correlation * np.outer(volatility, volatility)
    directions = rng.normal(size=(n, 2000))
    moves = np.linalg.cholesky(cov) @ (directions / np.linalg.norm(directions, axis=0))
    spheres = [f @ np.exp(radius * moves - volatility[:, None] ** 2 / 2) for radius in (1.5, 3.5, 5)]
    strikes = np.sort([f.sum(), *map(np.min, spheres), *map(np.max, spheres)])
    kind = ("call", "put")[seed % 2]
    true = by_quadrature(f, cov, strikes, 1.5) - (kind == "put") * (f.sum() - strikes)
    return *contract(f, cov, strikes, kind), true, np.abs(f).sum()


def random_model(name, n, rng):
    """Assets at 100, with uneven volatilities and correlations, and parameters such as desks calibrate."""
    loadings = rng.normal(size=(n, n + 2)) + rng.uniform(0, 1.3)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    given = {"spot": 100, "volatility": rng.uniform(0.15, 0.45, n), "correlation": loadings @ loadings.T}

    def draw(**ranges):
        return {key: rng.uniform(*limits) for key, limits in ranges.items()}

    def rates(*size):
        return np.exp(rng.uniform(np.log(0.02), np.log(3), size))

    if name in ("merton", "huang_kou"):
        given |= draw(jump_mean=(-0.15, 0.05, n), jump_volatility=(0, 0.25, n), common_jump_mean=(-0.2, 0, n))
        given |= draw(common_jump_volatility=(0, 0.25, n), common_jump_correlation=(0, 0.9))
        model = pricing.Merton if name == "merton" else pricing.HuangKou
        return model(**given, jump_rate=rates(n), common_jump_rate=float(rates()))
    if name == "mean_reverting":
        given |= draw(reversion=(0.1, 3, n), up_mean=(0.05, 0.3, n), down_mean=(0.05, 0.3, n))
        return pricing.MeanReverting(**given, up_rate=rates(n), down_rate=rates(n))
    if name == "heston":  # the Feller condition fails in more than half of these
        given |= draw(variance_reversion=(1, 3), variance_volatility=(0.8, 3), variance=(0.5, 1.5))
        return pricing.Heston(**given, variance_correlation=-0.7 * loadings[:, 0])
    model = pricing.VarianceGamma if name == "variance_gamma" else pricing.NIG
    return model(**given, **draw(clock_variance=(0.1, 0.5), clock_drift=(-0.3, 0.05, n)))


@functools.cache
def exchange_case(name, seed):
    """A one-year option to exchange two assets whose prices are up to 3.3 times apart."""
    rng = np.random.default_rng([MODELS.index(name), seed])
    model, ratio = random_model(name, 2, rng), np.exp(rng.uniform(-1.2, 1.2))
    option = pricing.Option([1, -ratio], 0, 1)
    return option, model, by_inversion(model, 1, ratio), 100 * (1 + ratio)


def basket(name, n, seed, moneyness, maturity=1.0):
    """Uneven legs of 100 and 80, with strikes in standard deviations of the diffusion from the forward."""
    rng = np.random.default_rng([MODELS.index(name), n, seed])
    model, sizes, long = (
        random_model(name, n, rng),
        rng.uniform(0.5, 1.5, n),
        np.arange(n) < rng.integers(1, n),
    )
    weights = np.where(long, sizes / sizes[long].sum(), -0.8 * sizes / sizes[~long].sum())
    risks = 100 * weights * model.volatility
    stdev = np.sqrt(maturity * risks @ model.correlation @ risks)
    return pricing.Option(weights, 20 + stdev * np.asarray(moneyness), maturity), model


@functools.cache
def basket_case(name, seed):
    """3, 5 or 8 assets and 7 strikes. A long run on other random numbers stands in for the true price."""
    terms = basket(name, (3, 5, 8)[seed % 3], seed, [-5, -3, -1, 0, 1, 3, 5], (1.0, 0.1)[seed % 2])
    return *terms, pricing.reference(*terms, paths=2**18, seed=1).price, 180
