"""The same systems in Ciw and in line-solver, which the `bench` extra installs."""

import contextlib
import importlib.util
import io
from typing import Any

import qlib as q


def why_not(peer: str) -> str:
    """Return why a peer cannot be run, or an empty string."""
    if importlib.util.find_spec("ciw" if peer == "Ciw" else "line_solver") is None:
        return "not installed: run make bench"
    if peer == "SolverLDES":
        from line_solver import SolverLDES

        if SolverLDES._get_ldes_native_path() is None:
            return "its package has no engine for this platform, and would download one"
    return ""


def ciw_run(system: Any, customers: int) -> float:
    """Return the share lost by a loss system, or the mean wait in a queue."""
    import ciw

    def law(law: q.Law) -> Any:
        if law.is_exponential:
            return ciw.dists.Exponential(1 / law.mean)
        return ciw.dists.Uniform(*law.support)

    loses = isinstance(system, q.LossSystem)
    ciw.seed(1)
    run = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[law(system.arrivals)],
            service_distributions=[law(system.service)],
            number_of_servers=[system.channels],
            queue_capacities=[0 if loses else float("inf")],
        )
    )
    run.simulate_until_max_customers(customers, method="Arrive")
    if loses:
        return len(run.get_all_records(only=["rejection"])) / customers
    waits = [record.waiting_time for record in run.get_all_records()]
    return sum(waits) / len(waits)


def ldes_run(system: Any, completions: int) -> float:
    """Return the share lost, or the mean wait. LDES counts its run in services completed."""
    import line_solver as line

    def law(law: q.Law) -> Any:
        return line.Exp(1 / law.mean) if law.is_exponential else line.Uniform(*law.support)

    model = line.Network("open")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    station = line.Queue(model, "station", line.SchedStrategy.FCFS)
    jobs = line.OpenClass(model, "jobs")
    source.setArrival(jobs, law(system.arrivals))
    station.setService(jobs, law(system.service))
    station.setNumberOfServers(system.channels)
    if loses := isinstance(system, q.LossSystem):
        station.setCapacity(system.channels)
    model.link(line.Network.serialRouting(source, station, sink))
    row = _station(line.SolverLDES(model, samples=completions, seed=1))
    return float(1 - row.Tput * system.arrivals.mean if loses else row.RespT - system.service.mean)


def ctmc_run(system: Any) -> float:
    """Return the mean number at the channel of a closed queue with Erlang service."""
    import line_solver as line

    model = line.Network("closed")
    sources = line.Delay(model, "sources")
    station = line.Queue(model, "station", line.SchedStrategy.FCFS)
    jobs = line.ClosedClass(model, "jobs", system.sources, sources)
    sources.setService(jobs, line.Exp(system.source_rate))
    station.setService(jobs, line.Erlang.fitMeanAndOrder(system.service.mean, system.service.k))
    model.link(line.Network.serialRouting(sources, station))
    return float(_station(line.SolverCTMC(model, lang="python")).QLen)


def _station(solver: Any) -> Any:
    with contextlib.redirect_stdout(io.StringIO()):
        table = solver.getAvgTable()
    table = getattr(table, "data", table)
    return table[table.Station == "station"].iloc[0]
