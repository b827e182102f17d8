"""CPU seconds of sequential regression on the simulated kidney cohort: two strategies, two events."""

import time

import timezero as tz

STRATEGIES = [dict(name="never", rule="never"), dict(name="always", rule="always")]
MODEL = "age + female + diabetes + egfr + albuminuria + sglt2i"
LIBRARY = ["logistic", "splines", "boosting"]
RUNS = [(5_000, 12, None), (5_000, 36, None), (50_000, 12, None), (5_000, 4, LIBRARY)]


def seconds(people: int, follow_up: int, learners: list[str] | None) -> float:
    world = tz.simulate.Kidney(months=max(follow_up, 12))
    estimate = dict(method="tmle", outcome_model=MODEL, learners=learners or [])
    changes = {"strategies": STRATEGIES, "trial.follow_up": follow_up, "estimate": estimate}
    data, protocol = world.sample(people), world.protocol.change(changes)
    start = time.process_time()
    tz.emulate(data, protocol)
    return time.process_time() - start


if __name__ == "__main__":
    seconds(2_000, 1, LIBRARY)  # Loads the libraries.
    for people, follow_up, learners in RUNS:
        took = seconds(people, follow_up, learners)
        print(f"{people:>7,} people, {follow_up:>2} intervals, learners {learners}: {took:.1f} s")
