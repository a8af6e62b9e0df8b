"""Plans and statistics, in the forms that Spanner's tools read."""

from truespan.api.messages import Message
from truespan.runtime.clock import MILLISECOND_NS
from truespan.sql.explain import PlanNode, QueryStats


def encode_plan(query_plan: Message, node: PlanNode) -> int:
    """Adds the node and all below it, in pre-order, and returns its index."""
    index = len(query_plan.plan_nodes)
    message = query_plan.plan_nodes.add(index=index, kind="RELATIONAL", display_name=node.name)
    message.metadata.update(node.details)
    if stats := node.stats:
        message.execution_stats.update(
            {
                "execution_summary": {"num_executions": str(stats.executions)},
                "latency": {"total": _milliseconds(stats.elapsed_ns), "unit": "msecs"},
                "rows": {"total": str(stats.rows), "unit": "rows"},
            }
        )
    for child in node.children:
        message.child_links.add(child_index=encode_plan(query_plan, child))
    return index


def encode_stats(query_stats: Message, sql: str, stats: QueryStats) -> None:
    query_stats.update(
        {
            "query_text": sql,
            "elapsed_time": f"{_milliseconds(stats.elapsed_ns)} msecs",
            "rows_returned": str(stats.rows_returned),
            "rows_scanned": str(stats.rows_scanned),
            "memory_peak_usage_bytes": str(stats.peak_memory_bytes),
        }
    )


def _milliseconds(duration_ns: int) -> str:
    return f"{duration_ns / MILLISECOND_NS:.2f}"
