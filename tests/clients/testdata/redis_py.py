"""redis-py as an application and its operator use it."""

import asyncio

import redis
import redis.asyncio

from checks import PATIENCE, URL, equal, raises


def types(r: redis.Redis) -> None:
    equal(r.set("s", "café", ex=3600), True)
    equal(r.set("s", "tea", nx=True), None)
    equal(r.mget("s", "none"), ["café", None])
    r.hset("h", mapping={"name": "Ada", "visits": 2})
    equal(r.hgetall("h"), {"name": "Ada", "visits": "2"})
    r.zadd("z", {"a": 1.5, "b": 2})
    equal(r.zrange("z", 0, -1, withscores=True), [("a", 1.5), ("b", 2.0)])
    r.sadd("set", *range(300))
    equal(set(r.sscan_iter("set")), {str(n) for n in range(300)})
    entry = r.xadd("x", {"to": "ada"})
    equal(r.xread({"x": 0}), [["x", [(entry, {"to": "ada"})]]])
    equal(sorted(r.scan_iter(count=1)), ["h", "s", "set", "x", "z"])
    raises(redis.ResponseError, lambda: r.incr("h"))


def transactions(r: redis.Redis) -> None:
    equal(r.pipeline().incr("n").incr("n").get("n").execute(), [1, 2, "2"])
    with r.pipeline() as pipe:
        pipe.watch("n")
        r.incr("n")
        pipe.multi()
        raises(redis.WatchError, pipe.set("n", 0).execute)
    equal(r.get("n"), "3")


def scripts(r: redis.Redis) -> None:
    double = r.register_script("return redis.call('INCRBY', KEYS[1], 2 * ARGV[1])")
    equal(double(keys=["total"], args=[21]), 42)
    with r.lock("lock", timeout=3600) as lock:
        equal(r.lock("lock").acquire(blocking=False), False)
        equal(lock.extend(3600), True)
        equal(round(r.ttl("lock") / 3600), 2)
    equal(r.exists("lock"), 0)


def pubsub(r: redis.Redis) -> None:
    with r.pubsub() as sub:
        sub.psubscribe("news.*")
        equal(sub.get_message(timeout=PATIENCE)["type"], "psubscribe")
        equal(r.publish("news.tea", "hot"), 1)
        want = {"type": "pmessage", "pattern": "news.*", "channel": "news.tea", "data": "hot"}
        equal(sub.get_message(timeout=PATIENCE), want)


def operations(r: redis.Redis) -> None:
    equal(r.info()["db0"]["expires"], 1)
    equal(r.client_info()["name"], "app")
    equal({c["name"] for c in r.client_list()}, {"app"})
    equal(r.config_get("maxmemory-policy"), {"maxmemory-policy": "noeviction"})
    equal(r.role()[0], "master")
    r.acl_setuser("reader", enabled=True, passwords=["+secret"], categories=["+@read"], keys=["s"])
    equal(r.acl_getuser("reader")["enabled"], True)
    reader = redis.from_url(URL, username="reader", password="secret", decode_responses=True)
    equal(reader.get("s"), "café")
    raises(redis.exceptions.NoPermissionError, lambda: reader.get("n"))
    with r.monitor() as monitor:
        reader.get("s")
        equal(monitor.next_command()["command"], "GET s")


async def queue() -> None:
    async with redis.asyncio.from_url(URL) as r:
        equal(await asyncio.gather(r.blpop("q", PATIENCE), r.rpush("q", "job")), [(b"q", b"job"), 1])


client = redis.from_url(URL, decode_responses=True, client_name="app", socket_timeout=PATIENCE)
for job in (types, transactions, scripts, pubsub, operations):
    job(client)
asyncio.run(queue())
print("all checks passed")
