"""Chooses the keys of shards and key groups, so that Flink spreads them evenly over subtasks."""

import itertools

from pyflink.java_gateway import get_gateway

from terids.core.errors import InputError
from terids.jobs.options import MAX_PARALLELISM, check_parallelism
from terids.operators.plan import JobPlan


def assign_keys(plan: JobPlan, parallelism: int) -> None:
    """Fill in the keys of the plan's shards and key groups."""
    plan.shard_keys = shard_keys(parallelism)
    if not plan.is_partitioned:
        return
    if parallelism > (count := len(plan.group_keys)):
        raise InputError(
            f"parallelism {parallelism} is more than the job's {count} key groups. Lower it, or "
            f"start afresh with --key-groups {parallelism} or a multiple."
        )
    # With as many subtasks as groups, each would get one. Fewer subtasks get neighbouring groups.
    by_flink_group = shard_keys(MAX_PARALLELISM)
    plan.group_keys = [
        by_flink_group[(2 * g + 1) * MAX_PARALLELISM // (2 * count)] for g in range(count)
    ]


def shard_keys(parallelism: int) -> list[int]:
    """For each subtask, the least key that Flink sends to it. Keys 0 and 1 may share a subtask."""
    check_parallelism(parallelism)  # beyond Flink's own key groups, a subtask gets no key
    flink = get_gateway().jvm.org.apache.flink
    assign = flink.runtime.state.KeyGroupRangeAssignment.assignKeyToParallelOperator
    row = flink.types.Row(1)
    keys: dict[int, int] = {}
    for key in itertools.takewhile(lambda _: len(keys) < parallelism, itertools.count()):
        row.setField(0, key)
        keys.setdefault(assign(row, MAX_PARALLELISM, parallelism), key)
    return [keys[subtask] for subtask in range(parallelism)]
