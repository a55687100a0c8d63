"""Run any fairpd command on a SLURM cluster, through dask-jobqueue.

NOT RUN by this project's tests or benchmarks, which have no SLURM. Set the queue, sizes and interface for your site.

    pip install 'fairpd-cli[cluster]'
    python examples/slurm.py denoise /shared/brain.ome.zarr -o /shared/clean.ome.zarr

The nodes need this same environment, and must see the input and the output at the same paths.
"""

import subprocess
import sys

from dask_jobqueue import SLURMCluster

JOBS, CORES = 10, 10


def main() -> int:
    cluster = SLURMCluster(
        queue="compute",
        cores=CORES,
        processes=CORES,  # One tile or file at a time in each process.
        memory="40GB",  # For each job. Tiles are sized to fit a worker's share of it.
        walltime="04:00:00",
        interface="ib0",  # Dask runs whatever reaches it, so keep it on the cluster's private network.
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, cluster.get_client() as client:
        cluster.scale(jobs=JOBS)
        client.wait_for_workers(1)  # The queue may take hours. The other workers join in as they start.
        command = [sys.executable, "-m", "fairpd_cli", *sys.argv[1:], "--scheduler", cluster.scheduler_address]
        return subprocess.run(command).returncode


if __name__ == "__main__":
    sys.exit(main())
