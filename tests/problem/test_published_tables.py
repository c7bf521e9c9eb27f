"""Tables and dates in the forms in which they are published."""

import math
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import hjbstop
from hjbstop import InputError
from hjbstop.problem.tables.reading import read_table

START = datetime(2027, 1, 1)
TENORS, YIELDS = [0.2, 1, 2], [0.0544, 0.05, 0.0425]
CURVES = {
    "plain": "tenor,yield\n0.2,0.0544\n1,0.05\n2,0.0425\n",
    "percent": "tenor,yield\n0.2,5.44%\n1,5 %\n2,425 bp\n",
    "german percent": "tenor;yield\n0,2;5,44 %\n1;5%\n2;4,25%\n",
    "tenors": "tenor,yield\n73D,0.0544\n12 Mo,0.05\n2 Yr,0.0425\n",
    "iso dates": "tenor,yield\n2027-03-15,0.0544\n2028-01-01,0.05\n2028-12-31T00:00:00Z,0.0425\n",
    "american dates": "tenor,yield\n3/15/2027,0.0544\n1/1/2028,0.05\n12/31/2028,0.0425\n",
    "named months": 'tenor,yield\n15-Mar-27,0.0544\n"Jan 1, 2028",0.05\n31 December 2028,0.0425\n',
    "numbers for dates": "tenor,yield\n20270315,0.0544\n20280101,0.05\n20281231,0.0425\n",
    "two rows of tenors": "months:,2.4,12,24\ntenor:,0.2,1,2\nToday,0.0544,0.05,0.0425\n",
    "along a row": "Date,73 days,1 Yr,2 Yr\n01/01/2027,5.44%,5%,4.25%\n",
    "with a margin": "Zero rates,,,,,\n,,Date,73D,1Y,2Y\n,,01/01/2027,5.44%,5%,4.25%\n,Source: the bank,,,,\n",
    "one of several rows": "curve,0.2,1,2\nspread,1,2,3\nyield,0.0544,0.05,0.0425\n",
    "row of units": "tenor,yield\nyears,1\n0.2,0.0544\n1,0.05\n2,0.0425\n",
    "footer": "Zero rates\ntenor,yield\n0.2,0.0544\n1,0.05\n2,0.0425\n\nSource: the bank,\nAll rights reserved\n",
    "total": "tenor,yield\n0.2,0.0544\n1,0.05\n2,0.0425\nTotal,0.1469\n",
}


def curve(tmp_path, text=None, start=START, **keys):
    if text is not None:
        (tmp_path / "curve.csv").write_text(text)
    spec = {"file": "curve.csv", "arguments": ["tenor"], "value": "yield"} | keys
    return read_table(spec, ("tables", "zero"), start, tmp_path)


def assert_is_the_curve(table):
    assert table.axes[0] == pytest.approx(TENORS)
    assert table.values == pytest.approx(YIELDS)


@pytest.mark.parametrize("form", CURVES)
def test_each_form_gives_the_same_curve(tmp_path, form):
    assert_is_the_curve(curve(tmp_path, CURVES[form]))


@pytest.mark.parametrize(
    "cell",
    ["2027-04", "2027M04", "2027-Q2", "Q2 2027", "4/2027", "Apr 2027", "April 2027", "Apr-27", "2M 29.1666666666D"],
)
def test_a_month_or_a_quarter_is_its_first_day(tmp_path, cell):
    assert curve(tmp_path, f"tenor,yield\n{cell},1\n").axes[0] == pytest.approx([90 / 365])


def test_a_start_without_a_zone_is_in_that_of_the_file(tmp_path):
    text = "tenor,yield\n2026-07-01 00:00+02:00,1\n2027-01-01 06:00:00+01:00,2\n"
    assert curve(tmp_path, text).axes[0] * 365 * 24 == pytest.approx([-184 * 24 - 1, 6])
    assert curve(tmp_path, text, START.replace(tzinfo=UTC)).axes[0][1] * 365 * 24 == pytest.approx(5)


def test_another_column_may_show_that_points_mark_thousands(tmp_path):
    assert curve(tmp_path, "tenor;q;yield\n0;0,005;100.000\n1;0,0004;99.500\n").values.tolist() == [100_000, 99_500]
    assert curve(tmp_path, "tenor;q;yield\n0;0.005;100.000\n1;0.0004;99.500\n").values.tolist() == [100, 99.5]


def test_units_that_are_none_and_units_that_may_be_others(tmp_path):
    assert curve(tmp_path, "tenor,Euribor 3-month\n1m,0.02\n2m,0.03\n", value=None).values[0] == 0.02
    wind = "height,yield\n2 m,3\n10 m,5\n"
    with pytest.raises(InputError, match=r"it may be metres. Write `scale: {height: 12}` if 0.166667 stands for 2,"):
        curve(tmp_path, wind, arguments=["height"])
    assert curve(tmp_path, wind, arguments=["height"], scale={"height": 12}).axes[0] == pytest.approx([2, 10])
    with pytest.raises(InputError, match="it may be millions"):
        curve(tmp_path, "tenor,yield\n1,3M\n2,4M\n")
    with pytest.raises(InputError, match=r"scale: {tenor: 1/12}"):
        curve(tmp_path, "months:,1,2\nToday,0.02,0.03\n")


@pytest.mark.parametrize(
    ("start", "years"), [(datetime(1997, 12, 31), [1, 3]), (datetime(2097, 12, 31), [1, 3 - 1 / 365])]
)
def test_a_short_year_is_the_one_nearest_to_the_start(tmp_path, start, years):
    table = curve(tmp_path, "tenor,yield\n31-Dec-98,1\n12/30/00,2\n", start)
    assert table.axes[0] == pytest.approx(years)


def test_a_zone_is_read_as_on_a_clock_or_refused(tmp_path):
    start = START.replace(tzinfo=UTC)
    assert curve(tmp_path, "tenor,yield\n2027-01-01 06:00 GMT+1,2\n", start).axes[0] * 365 * 24 == pytest.approx([5])
    with pytest.raises(InputError, match="expected a number, not '2027-01-01 06:00 CST'"):
        curve(tmp_path, "tenor,yield\n2027-01-01 06:00 CST,2\n", start)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"])
def test_each_encoding_gives_the_same_curve(tmp_path, encoding):
    text = "Courbe à terme – €\r\ndurée;yield\r\n0,2;54,4 ‰\r\n1;50\u00a0‰\r\n2;42,5 ‰\r\n"
    (tmp_path / "curve.csv").write_bytes(text.encode(encoding))
    assert_is_the_curve(curve(tmp_path, arguments=["durée"]))


def test_serials_are_dates_once_there_is_a_start(tmp_path):
    text = "date,yield\n46461,0.0544\n46753,0.05\n47118,0.0425\n"
    assert_is_the_curve(curve(tmp_path, text, arguments=["date"]))
    assert curve(tmp_path, text, None, arguments=["date"]).axes[0][0] == 46461


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_a_workbook_gives_the_sheet_that_is_named(tmp_path, suffix):
    file = tmp_path / f"curves{suffix}"
    dates = [date(2027, 3, 15), date(2028, 1, 1), date(2028, 12, 31)]
    with pd.ExcelWriter(file) as book:
        pd.DataFrame({"tenor": [1], "yield": [9]}).to_excel(book, sheet_name="EUR", index=False)
        pd.DataFrame({"tenor": dates, "yield": YIELDS}).to_excel(book, sheet_name="USD", index=False, startrow=2)
    assert_is_the_curve(curve(tmp_path, file=file, sheet="USD"))
    assert_is_the_curve(curve(tmp_path, file=file, sheet=2))
    with pytest.raises(InputError, match="it has several sheets: EUR, USD"):
        curve(tmp_path, file=file)
    file.write_bytes(file.read_bytes()[:300])
    with pytest.raises(InputError, match="it is damaged"):
        curve(tmp_path, file=file)


def test_a_unit_in_a_header_is_refused_until_scale_names_its_column(tmp_path):
    text = "tenor (months),yield (%)\n2.4,5.44\n12,5\n24,4.25\n"
    with pytest.raises(
        InputError, match=r"`scale: {tenor: 1/12}` if 2.4 stands for 0.2, or `scale: {tenor: 1}` .* 2.4"
    ):
        curve(tmp_path, text)
    with pytest.raises(InputError, match=r"`scale: {yield: 0.01}` if 5.44 stands for 0.0544"):
        curve(tmp_path, text, scale={"tenor": "1/12"})
    assert_is_the_curve(curve(tmp_path, text, scale={"tenor": "1/12", "yield": 0.01}))
    assert curve(tmp_path, text, scale={"tenor": 1, "yield": 1}).values[0] == 5.44


def test_a_unit_in_the_cells_is_never_converted_twice(tmp_path):
    text = "tenor (days),yield (%)\n73D,5.44%\n365D,5%\n730D,4.25%\n"
    assert_is_the_curve(curve(tmp_path, text))
    assert curve(tmp_path, text, scale={"yield": 100}).values[0] == pytest.approx(5.44)
    for scale in ({"yield": 0.01}, {"tenor": "1/365"}):
        with pytest.raises(InputError, match="already, and this factor would make it"):
            curve(tmp_path, text, scale=scale)


@pytest.mark.parametrize("title", ["Tenors in months", "Zero rates by term (months)"])
def test_a_unit_of_time_in_a_title_is_that_of_the_tenor(tmp_path, title):
    text = "tenor,yield\n2.4,0.0544\n12,0.05\n24,0.0425\n"
    with pytest.raises(InputError, match=r"scale: {tenor: 1/12}"):
        curve(tmp_path, f"{title}\n{text}")
    assert_is_the_curve(curve(tmp_path, f"{title}\n{text}", scale={"tenor": "1/12"}))
    assert_is_the_curve(curve(tmp_path, "Rates at the end of the month\n" + CURVES["plain"]))


@pytest.mark.parametrize(
    "text",
    [
        "Zero rates\nPercent per annum\n\ntenor,yield\n0.2,5.44\n1,5\n2,4.25\n",
        "tenor,yield\n0.2,5.44\n1,5\n2,4.25\n\nAll figures in %\n",
        "Yield (%),0.2,1,2\nToday,5.44,5,4.25\n",
    ],
    ids=["title", "footnote", "corner"],
)
def test_so_is_a_unit_in_the_text_around_a_table(tmp_path, text):
    with pytest.raises(InputError, match=r"scale: {yield: 0.01}"):
        curve(tmp_path, text)
    assert_is_the_curve(curve(tmp_path, text, scale={"yield": 0.01}))
    assert_is_the_curve(curve(tmp_path, "Bonds with a 5% coupon\n" + CURVES["plain"]))


@pytest.mark.parametrize(
    ("corner", "column"), [("Vol (%)", "yield"), ("vol, %", "yield"), ("t/k/vol in %", "yield"), ("t/K (%)", "k")]
)
def test_a_unit_in_a_corner_goes_to_its_own_column(tmp_path, corner, column):
    text = f'"{corner}",90,110\n0,20,21\n1,22,23\n'
    with pytest.raises(InputError, match=f"scale: {{{column}: 0.01}}"):
        curve(tmp_path, text, arguments=["t", "k"])
    table = curve(tmp_path, text, arguments=["t", "k"], scale={column: 0.01})
    assert (table(0, 0.9), table.axes[1][0]) == pytest.approx((0.2, 90) if column == "yield" else (20, 0.9))


def test_a_row_is_chosen_by_its_day_however_that_is_written(tmp_path):
    text = "Date,73D,1Y,2Y\n12/31/2026,1,N/A,3\n01/01/2027,5.44,5,4.25\n"
    assert_is_the_curve(curve(tmp_path, text, value="2027-01-01", scale={"value": 0.01}))
    assert curve(tmp_path, "Date,1Y,2Y\n01/06/2027,1,1\n01/05/2027,2,2\n", value="2027-01-05").values[0] == 2
    with pytest.raises(InputError, match="'2027-01-02' names none; they start with '12/31/2026' and"):
        curve(tmp_path, text, value="2027-01-02")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("tenor,yield\n3/4/2027,1\n5/6/2027,2\n", {}, r"csv:2: .*'3/4/2027' is ambiguous; write it as 2027-03-04 or"),
        (CURVES["iso dates"], {"start": None}, r"csv:2: .*'2027-03-15' is a calendar date; give `time.start`"),
        ("tenor,yield\n1,0.1\n2,\n", {}, "csv:3: .*yield: expected a number, not an empty cell"),
        ("tenor,yield\n1,0.1\n2,N/A\n\nSource: the bank\n", {}, "csv:3: .*not 'N/A'"),
        (CURVES["plain"], {"value": "rate"}, "no column 'rate'; the columns are 'tenor' and 'yield'"),
        (CURVES["plain"], {"scale": {"yeild": 1}}, "yeild.*yield"),
        (CURVES["plain"], {"sheet": "USD"}, "only a workbook has a `sheet`"),
        (
            ",1,n/a,3\n0,1,2,3\n1,4,5,6\n",
            {"arguments": ["t", "k"]},
            "csv:1: .*k, column 3: expected a number, not 'n/a'",
        ),
        ("tenor,yield\n1,#N/A\n2,0.05\n", {}, "csv:2: .*not '#N/A'"),
        ("tenor,yield\n1,(0.05)\n2,0.05\n", {}, r"csv:2: .*not '\(0.05\)'"),
        ("tenor,yield\nSpot,1\n2,0.9\n", {}, "csv:2: .*not 'Spot'"),
        ("tenor,yield\n#REF!,#REF!\n2,0.05\n", {}, "csv:2: .*not '#REF!'"),
        ("tenor,yield\n1,0.05\n#N/A,#N/A\n3,0.05\n", {}, "csv:3: .*not '#N/A'"),
        ("tenor,yield\n1,0.05\n2,0.05\n#DIV/0!,#NAME?\n", {}, "csv:4: .*not '#DIV/0!'"),
        ('tenor,yield\n1,4.125\n2,"4,25"\n3,4.375\n', {}, "csv:2: .*'4.125' may be for decimals or thousands"),
        ("tenor,yield\n1,5.44%\n2,5\n", {}, "csv:3: .*'5' is a bare number, unlike '5.44%'"),
        ("tenor,yield\n1,4.2\n2,1.5.2027\n", {}, "csv:2: .*'4.2' is a bare number, unlike '1.5.2027'"),
        ("tenor,yield\n1,1\n2,2\n2,3\n2,4\n", {}, "tenor = 2 is repeated from line 3"),
        ("tenor,yield\n2,1\n2,2\n1,3\n3,4\n", {}, "for a jump, keep all points in order"),
        (CURVES["plain"], {"outside": "linear", "interpolation": "previous"}, "steps have no slope"),
        (",1,,3\n0,1,2,3\n1,4,5,6\n", {"arguments": ["t", "k"]}, "column 3 has values, but its heading is an empty"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        curve(tmp_path, text, **keys)


def test_a_cubic_table_is_scipys_spline_with_its_derivatives(tmp_path):
    ticks = np.array([0, 0.3, 1, 1.5, 3, 4])
    text = "tenor,yield\n" + "".join(f"{x},{math.sin(x)}\n" for x in ticks)
    table = curve(tmp_path, text, interpolation="cubic")
    x = np.linspace(0.01, 3.99, 37)
    for order in range(4):
        assert table(x) == pytest.approx(CubicSpline(ticks, np.sin(ticks))(x, order), abs=1e-12)
        table = table.derivative(0) if order < 3 else table
    assert table(np.array([-1, 5])).tolist() == [0, 0]


def black_scholes_put(variance, interest):
    """At the money, from the variance and the interest that add up to the expiry."""
    d = interest / math.sqrt(variance) + math.sqrt(variance) / 2
    return 100 * (math.exp(-interest) * norm.cdf(math.sqrt(variance) - d) - norm.cdf(-d))


PUT = {
    "coordinates": ["S"],
    "domain": {"type": "box", "bounds": [[0, 400]]},
    "coefficients": {"sigma": "vol*S", "drift": "r*S", "discount": "r"},
    "define": {"vol": 0.2, "r": 0},
    "terminal": "max(100 - S, 0)",
    "boundary": {"S_min": {"type": "free"}, "S_max": 0},
    "time": {"horizon": 1},
    "probes": {"price": 100},
    "tolerance": 1e-3,
}


def assert_price(spec, expected):
    answer = hjbstop.solve(PUT | spec).answers["price"]
    assert abs(answer.value - expected) <= answer.uncertainty <= 1e-3


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_a_zero_curve_gives_its_short_rate(tmp_path, interpolation):
    (tmp_path / "zero.csv").write_text("tenor,zero\n0M,2%\n3M,3%\n6M,3.5%\n1Y,4.5%\n2Y,5%\n")
    zero = {"file": str(tmp_path / "zero.csv"), "arguments": ["tenor"], "interpolation": interpolation}
    spec = {"tables": {"zero": zero}, "define": {"vol": 0.2, "r": "diff(t*zero(t), t)"}}
    assert_price(spec, black_scholes_put(0.04, 0.045))


def test_dupires_volatility_gives_back_a_quote(tmp_path):
    def implied(t, k):
        return 0.2 + 0.02 * t - 0.04 * math.tanh(k / 100 - 1)

    rows = "".join(f"{t},{k},{implied(t, k)}\n" for t in (0, 0.25, 0.5, 1, 2) for k in range(0, 451, 25))
    (tmp_path / "quotes.csv").write_text("expiry,strike,vol\n" + rows)
    quotes = {"file": str(tmp_path / "quotes.csv"), "arguments": ["expiry", "strike"], "interpolation": "cubic"}
    define = {
        "r": 0,
        "s": "quotes(t, S)",
        "y": "log(max(S, 1e-9)/100)",
        "skew": "S*diff(s, S)",
        "bend": "(1 - y*skew/s)^2 - (t*s*skew/2)^2 + t*s*(skew + S^2*diff(s, S, 2))",
        "vol": "sqrt(diff(t*s^2, t)/bend)",
    }
    assert_price({"tables": {"quotes": quotes}, "define": define}, black_scholes_put(0.22**2, 0))


def test_dates_in_a_spec_count_from_its_start():
    time = {"start": "2027-01-01", "horizon": date(2028, 1, 1)}
    define = {"r": 0, "vol": "where(t < 3/15/2027, 0.4, 0.2)"}
    assert_price({"time": time, "define": define}, black_scholes_put(0.2 * 0.16 + 0.8 * 0.04, 0))
    with pytest.raises(InputError, match=r"'3/15/2027' is a calendar date; give `time.start`"):
        hjbstop.solve(PUT | {"define": define})


def problem_until(horizon, start=START, **keys):
    return hjbstop.Problem(hjbstop.Box([[0, 1]]), horizon, start=start, exact="t", source=-1, **keys)


@pytest.mark.parametrize(
    "horizon", ["3/15/27", "15 Mar 2027", "2027-03-15 00:00", "73D", "1/5", np.datetime64("2027-03-15")], ids=str
)
def test_a_time_takes_every_form_of_date_and_tenor(horizon):
    problem = problem_until(horizon, dates=[{"at": ["2027-02", "1W"]}])
    assert [problem.horizon, *sorted(problem.dates[0].times)] == pytest.approx([0.2, 7 / 365, 31 / 365])


def test_what_may_be_arithmetic_stays_so_or_is_refused():
    assert problem_until("1/2000").horizon == 1 / 2000
    assert problem_until("1 / 12 / 30", None).horizon == 1 / 12 / 30
    assert problem_until(1, None, define={"rate": "1/12/30"}, discount="rate").discount.node.value == 1 / 12 / 30
    with pytest.raises(InputError, match=r"for a product write 2\*y"):
        problem_until(1, drift="2y", coordinates=["y"])


@pytest.mark.parametrize(
    ("horizon", "start", "keys"),
    [
        ("1/12/30", None, {}),
        ("6/2027", START, {}),
        (1, START, {"discount": "where(t < 7/20/27, 1, 0)"}),
        (1, None, {"discount": "where(t < 7/20/27, 1, 0)"}),
        ("end", None, {"define": {"end": "9/3/28"}}),
        ("end", None, {"define": {"end": "2028-11"}}),
        ("end", None, {"define": {"end": "first + 1", "first": "9-3-28"}}),
        (1, None, {"define": {"call": "3/9/28"}, "dates": [{"at": ["call"]}]}),
        (1, None, {"define": {"cut": "3/9/28"}, "discount": "t > cut"}),
    ],
)
def test_a_date_is_never_arithmetic_where_it_may_give_a_time(horizon, start, keys):
    with pytest.raises(InputError, match="may be a date or arithmetic"):
        problem_until(horizon, start, **keys)


def test_a_month_that_is_defined_is_a_date():
    assert problem_until("end", define={"end": "2027-02"}).horizon == pytest.approx(31 / 365)
    with pytest.raises(InputError, match="'2027-02' is a calendar date"):
        problem_until("end", None, define={"end": "2027-02"})


def test_python_takes_dates_for_times():
    solution = hjbstop.solve(problem_until(1), 4, times=pd.date_range("2027-03-15", periods=2, freq="73D"))
    assert solution.times == pytest.approx([0, 0.2, 0.4, 1])
    for t in (date(2027, 3, 15), "73D", np.datetime64("2027-03-15T00:00:00.000000000")):
        assert solution(0.5, t) == pytest.approx(0.2)
    with pytest.raises(InputError, match="expected numbers"):
        hjbstop.solve(problem_until(1), 4, times=[np.timedelta64(1, "D")])


@pytest.mark.parametrize(("name", "role"), [("r", "discount rate of 2000%"), ("vol", "volatility of 2000%")])
def test_percentages_that_nothing_announces_are_told_by_their_use(tmp_path, name, role):
    (tmp_path / "curve.csv").write_text("tenor,quote\n0,20\n1,22\n")

    def price(formula, **keys):
        tables = {"curve": {"file": str(tmp_path / "curve.csv"), "arguments": ["tenor"], **keys}}
        spec = PUT | {"tables": tables, "define": PUT["define"] | {name: formula}, "tolerance": None}
        return hjbstop.solve(spec, 64)(100)

    with pytest.raises(InputError, match=f"{role}.*scale: {{quote: 0.01}}"):
        price("curve(t)")
    assert price("curve(t)/100") == pytest.approx(price("curve(t)", scale={"quote": 0.01}))
    (tmp_path / "curve.csv").write_text("tenor,quote\n0,3.5\n1,3.5\n")
    assert price("curve(t)", scale={"quote": 1}) == pytest.approx(price(3.5))
