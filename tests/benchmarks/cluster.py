"""A table larger than a local Dask cluster's memory, with and without losing a worker."""

import os
import threading
import time

import dask.array as da
import numpy as np
import psutil
from common import accuracy, clear_table, header, row
from distributed import Client, LocalCluster

import nx_eep

NODES, CHUNK_ROWS, CHUNKS = 10_000, 250, 200
WORKERS, WORKER_BYTES = 2, 800_000_000


def make_chunk(block_id=None):
    return clear_table(NODES, CHUNK_ROWS, rows_seed=block_id[0])[0]


def run(options):
    chunks = (CHUNK_ROWS,) * CHUNKS, (NODES,)
    table = da.map_blocks(make_chunk, chunks=chunks, meta=np.empty((0, 0)))
    truth = clear_table(NODES, 1)[1]
    title = (
        f"A {table.nbytes / 1e9:.1f} GB table on {WORKERS * WORKER_BYTES / 1e9:.1f} GB of workers"
    )
    header(title, "run", "seconds", "accuracy", "same classes")
    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit=WORKER_BYTES,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, Client(cluster) as client:
        seconds, first = extract(table)
        row("undisturbed", f"{seconds:.0f}", accuracy(truth, first), "")
        worker = psutil.Process(next(iter(client.run(os.getpid).values())))
        threading.Timer(seconds / 2, worker.kill).start()
        seconds, second = extract(table)
        assert not worker.is_running(), "the run ended before the worker did"
        row("one worker killed midway", f"{seconds:.0f}", accuracy(truth, second), second == first)


def extract(table):
    start = time.perf_counter()
    found = nx_eep.blind_eep_extraction(table, 5, seed=0)
    return time.perf_counter() - start, found
