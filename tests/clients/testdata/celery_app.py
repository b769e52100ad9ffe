"""A Celery application with one server as broker and result store.

A worker imports it; run as a program, it gives that worker tasks.
"""

from celery import Celery, Task, chord

from checks import PATIENCE, URL, equal, raises

app = Celery("celery_app", broker=URL + "/0", backend=URL + "/1")


@app.task
def divide(x: int, y: int) -> int:
    return x // y


@app.task
def total(parts: list[int]) -> int:
    return sum(parts)


@app.task(bind=True)
def flaky(self: Task) -> int:
    if self.request.retries < 2:
        raise self.retry(countdown=0.1)
    return self.request.retries


if __name__ == "__main__":
    equal(divide.delay(84, 2).get(PATIENCE), 42)
    equal((divide.s(100, 5) | divide.s(4))().get(PATIENCE), 5)
    equal(chord(divide.s(2 * n, 2) for n in range(20))(total.s()).get(PATIENCE), 190)
    equal(flaky.delay().get(PATIENCE), 2)
    raises(ZeroDivisionError, lambda: divide.delay(1, 0).get(PATIENCE))
    replies = app.control.ping(timeout=PATIENCE, limit=1)
    equal([list(reply.values()) for reply in replies], [[{"ok": "pong"}]])
    print("all checks passed")
