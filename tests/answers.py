"""Specs with one probe, `v`, and holding their answers to known values."""

import hjbstop

FREE = {"type": "free"}


def on_a_line(lower, upper, at, horizon=1, **keys):
    domain = {"type": "box", "bounds": [[lower, upper]]}
    return {"domain": domain, "coordinates": ["x"], "time": {"horizon": horizon}, "probes": {"v": at}, **keys}


def assert_covered(spec, truth, tolerance, **options):
    table = hjbstop.run(spec, tolerance=tolerance, **options)
    assert abs(table["best(v)"].iloc[-1] - truth) <= table["uncertainty(v)"].iloc[-1] <= tolerance
    return table
