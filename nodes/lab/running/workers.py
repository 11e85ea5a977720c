"""Carrying out runs: here, in a pool of processes, or on a Dask cluster. The outcomes are the same."""

import gc
import importlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from kith.errors import Error
from nodes.base.policies import blame
from nodes.lab.base import Outcome, Scenario, require
from nodes.lab.engines.policies import BASELINES
from nodes.lab.running.plan import Run
from nodes.lab.running.saved_runs import code_of
from nodes.lab.scenarios import find_scenario
from nodes.lab.scenarios.plans import IN_THE_LAB, ON_PROCESSES
from overlay.errors import KithError, LocalError
from protocols.selection import POLICIES

CONNECT_S = 10
COLLECT_AFTER = 100_000  # new objects; a run makes millions, and hardly any cycles

_OF_PLANS: dict[str, Scenario[Any]] = {IN_THE_LAB.name: IN_THE_LAB, ON_PROCESSES.name: ON_PROCESSES}

Finished = Generator[tuple[Run, Outcome], None, None]


def perform(run: Run) -> Outcome:
    gc.set_threshold(COLLECT_AFTER)
    gc.collect()
    scenario = _OF_PLANS.get(run.scenario) or find_scenario(run.scenario)
    parameters = scenario.parameters.model_validate_json(run.parameters)
    try:
        return scenario.run(parameters, run.policy, run.seed)
    except (KithError, Error):
        raise
    except Exception as error:
        if run.policy in (*scenario.policies, *POLICIES, *BASELINES):
            raise
        raise blame(run.policy, error) from None


def in_pool(runs: Sequence[Run], jobs: int | None) -> Finished:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(jobs or cores, len(runs))
    if workers <= 1:
        yield from ((run, perform(run)) for run in runs)
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve_parent) as pool:
        try:
            futures = {pool.submit(perform, run): run for run in runs}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BrokenProcessPool:
            raise LocalError("a worker was killed, perhaps for memory; resume with fewer --jobs") from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


def _serve_parent() -> None:
    """Ctrl-C is for the parent to handle, and a worker never outlives it."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


def _perform_if_same(run: Run, code: str) -> Outcome | str:
    """A failure comes back as its text, which keeps a traceback out of the worker's log."""
    try:
        if code_of(run) != code:
            return f"a Dask worker has other code for {run.policy}; install the same there, and restart it"
        return perform(run)
    except KithError as error:
        return str(error)


def on_cluster(runs: Sequence[Run], address: str) -> Finished:
    require("distributed", "--scheduler", "dask")
    dask = importlib.import_module("distributed")
    try:
        client = dask.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = "it does not answer" if isinstance(error, OSError) else "that is no address"
        raise LocalError(f"cannot use a scheduler at {address}: {cause}; give tcp://HOST:PORT") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_S)
        except TimeoutError:
            remedy = f"start one with `dask worker {address}`"
            raise LocalError(f"the scheduler has no workers; {remedy}") from None
        futures = {client.submit(_perform_if_same, run, code_of(run), pure=False): run for run in runs}
        for future in dask.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:  # noqa: BLE001 - whatever went wrong on another machine
                cause = f"the cluster failed with {error!r}"
                raise LocalError(f"{cause}; see that its workers have Kith") from None
            if isinstance(result, str):
                raise LocalError(result)
            yield futures[future], result
