"""QuantLib's finite-difference engines. Each function returns the error and the seconds."""

import time

import QuantLib as ql

TODAY = ql.Date(1, 1, 2021)
ql.Settings.instance().evaluationDate = TODAY


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def _priced(
    exercise: ql.Exercise, engine: ql.PricingEngine, reference: float, kind: int = ql.Option.Put, strike: float = 100
) -> tuple[float, float]:
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), exercise)
    option.setPricingEngine(engine)
    started = time.perf_counter()
    return abs(option.NPV() - reference), time.perf_counter() - started


def american_put(nodes: int, steps: int, scheme: str) -> tuple[float, float]:
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), _curve(0.05), _curve(0.05), volatility)
    engine = ql.FdBlackScholesVanillaEngine(process, steps, nodes, 0, getattr(ql.FdmSchemeDesc, scheme)())
    return _priced(ql.AmericanExercise(TODAY, TODAY + 365), engine, 9.569445)


def heston_put(nodes: int, variances: int, steps: int, scheme: str) -> tuple[float, float]:
    process = ql.HestonProcess(
        _curve(0.05), _curve(0.0), ql.QuoteHandle(ql.SimpleQuote(100)), 0.04, 2.5, 0.04, 0.66, -0.8
    )
    engine = ql.FdHestonVanillaEngine(
        ql.HestonModel(process), steps, nodes, variances, 0, getattr(ql.FdmSchemeDesc, scheme)()
    )
    return _priced(ql.EuropeanExercise(TODAY + 365), engine, 5.1375587)


def sabr_call(nodes: int, volatilities: int, steps: int, scheme: str) -> tuple[float, float]:
    """The error is from the engine's own limit. That is 8e-4 below the price, since its range cuts off a heavy tail."""
    engine = ql.FdSabrVanillaEngine(
        1, 0.35, 0.6, 1, 0.25, _curve(0), steps, nodes, volatilities, 0, 1, 1e-4, getattr(ql.FdmSchemeDesc, scheme)()
    )
    return _priced(ql.EuropeanExercise(TODAY + 730), engine, 0.11166, ql.Option.Call, 1.5)
