"""Run every benchmark, or those named: python -m benchmarks step poisson."""

import logging
import sys

from benchmarks import (
    answers,
    boxes,
    default_path,
    features,
    gallery,
    implicit,
    on_a_gpu,
    populations,
    release,
    scale,
    searching,
    uncertainty,
    work_precision,
)

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        default_path.example2,
        default_path.example3,
        default_path.step,
        default_path.start_up,
        work_precision.example2_race,
        work_precision.example3_race,
        implicit.american_put,
        answers.heston,
        answers.sabr,
        answers.american_answer,
        release.american_chain,
        boxes.random_rate,
        answers.huggett,
        populations.transition,
        populations.queries,
        implicit.time_dependence,
        searching.continuous_control,
        searching.two_players,
        boxes.split_steps,
        boxes.explicit_stages,
        boxes.kinds_of_stage,
        boxes.size_of_boxes,
        features.idle_jump,
        features.daily_dates,
        features.many_regimes,
        features.sensitivities,
        features.calibration,
        release.against_the_release,
        release.start_up_against_the_release,
        implicit.poisson,
        implicit.stationary_growth,
        work_precision.plot,
        scale.ten_times_the_nodes,
        scale.unstructured,
        scale.many_controls,
        scale.million_points,
        gallery.gallery,
        uncertainty.seeded_uncertainty,
        uncertainty.gallery_uncertainty,
        uncertainty.simulation,
        answers.two_aircraft,
        on_a_gpu.on_a_gpu,
    )
}

if strangers := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"unknown benchmark {', '.join(strangers)}; known: {', '.join(BENCHMARKS)}")
logging.getLogger("hjbstop").setLevel(logging.ERROR)
for name in sys.argv[1:] or BENCHMARKS:
    for line in BENCHMARKS[name]():
        print(line, flush=True)
