"""Gives jobs to a running `rq worker --with-scheduler`."""

from datetime import timedelta

import redis
from rq import Queue, Retry, Worker
from rq.command import send_stop_job_command

from checks import URL, equal, eventually

connection = redis.from_url(URL)
queue = Queue(connection=connection)

later = queue.enqueue_in(timedelta(seconds=1), "operator.add", 1, 1)
first = queue.enqueue("operator.mul", 6, 7)
second = queue.enqueue("operator.add", "a", "b", depends_on=first)
broken = queue.enqueue("operator.truediv", 1, 0, retry=Retry(max=1))
for job, value in ((first, 42), (second, "ab"), (later, 2)):
    eventually(job.get_status, "finished")
    equal(job.return_value(), value)
eventually(queue.failed_job_registry.get_job_ids, [broken.id])
broken.refresh()
equal(broken.retries_left, 0)
assert "ZeroDivisionError" in broken.latest_result().exc_string

# The order to stop reaches the worker by pub/sub.
slow = queue.enqueue("time.sleep", 30)
eventually(slow.get_status, "started")
send_stop_job_command(connection, slow.id)
eventually(slow.get_status, "stopped")

equal([w.successful_job_count for w in Worker.all(connection=connection)], [3])
equal(queue.count, 0)
print("all checks passed")
