"""A sweep of a trace that is named relative to the current folder."""

import numpy as np

import busyhour as b


def write_calls(folder, rate, hold=1):
    folder.mkdir(exist_ok=True)
    times = np.random.default_rng(1).exponential(1 / rate, 300).cumsum()
    (folder / "calls.csv").write_text("time,hold\n" + "".join(f"{time},{hold}\n" for time in times))
    return folder


def swept_losses(**where):
    """Of `calls.csv` in the current folder: the fit's and the replay's, at two points."""
    trace = b.Trace(file="calls.csv", column="time", method="moments")
    queue = b.Queue(servers=1, service=b.Exponential(mean=1), streams=[b.Stream(arrivals=trace)])
    result = b.sweep(queue, {"servers": [3, 4]}, validate=True, seed=1, precision=0.3, **where)
    rows = [row for point in result.to_dict()["points"] for row in point["rows"]]
    losses = [(row["value"], row["estimate"]) for row in rows if row["metric"] == "call_congestion"]
    assert len(losses) == 2
    return losses
