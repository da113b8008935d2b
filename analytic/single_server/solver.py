"""Solving a one-server queue."""

import math

from busyhour.analytic.method import Figure, Solution, SolveOptions
from busyhour.analytic.numerics.inversion import Tails, quantile
from busyhour.analytic.numerics.markovian import arrival_order, superpose
from busyhour.analytic.single_server import busy_period
from busyhour.analytic.single_server.service import Service
from busyhour.analytic.single_server.workload import Workload
from busyhour.model.queue import Queue


def obstacle(queue: Queue) -> str | None:
    if queue.servers != 1:
        return "needs one server"
    if arrival_order(queue.processes()) is None:
        return "needs Markovian arrivals"
    if queue.capacity < math.inf or queue.overload or any(queue.accesses()):
        return "needs unlimited room, with no access function or overload control"
    return None


def solve_single_server(queue: Queue, options: SolveOptions) -> Solution:
    arrivals, service, load = superpose(queue.processes()), Service.of(queue.service), queue.saturated_load()
    busy = busy_period.by_newton(arrivals.silent, arrivals.d1, service, options)
    work = Workload(arrivals, service, load, busy)
    tails, figures = Tails(work), {}
    for key in queue.keys_wanted():
        column = 0 if key.stream is None else 1 + queue.stream_names.index(key.stream)
        values = {
            "mean_in_system": load * (1 + work.mean[0] / work.time_scale),
            "mean_busy": load,
            "wait_probability": work.mass[column],
            "mean_wait": work.mean[column],
            "wait_std": math.sqrt(work.second[column] - work.mean[column] ** 2),
        }
        if key.metric in values:
            figures[key] = Figure(float(values[key.metric]), float(values[key.metric] * work.error))
        elif key.metric == "wait_tail":
            figures[key] = tails(key.at, column)
        elif key.metric == "wait_quantile":
            figures[key] = quantile(
                lambda t, c=column: tails(t, c), key.at, work.mean[column] / work.mass[column]
            )
    return Solution(figures, details={"iterations": busy.iterations, "tier_shares": [1.0]})
