"""Count the cores that this process may use."""

import os

# The variables in which Slurm, PBS Pro, Torque, SGE and LSF give a job's cores, which may be fewer than the host's.
_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def usable_cores() -> int:
    """Return the number of usable cores: the least of the CPU affinity, the cgroup's quota and a job's allocation."""
    from dask.system import cpu_count

    given = (os.environ.get(name, "") for name in _ALLOCATIONS)
    return max(min([cpu_count(), *(int(count) for count in given if count.isdecimal())]), 1)
