"""redis-py's RedisCluster, given one node of three shards."""

from checks import URL, equal, raises
from redis.cluster import RedisCluster
from redis.exceptions import RedisClusterException

r: RedisCluster = RedisCluster.from_url(URL, decode_responses=True)
equal(len(r.get_primaries()), 3)

keys: list[str] = [f"py:{i:02}" for i in range(30)]
pipe = r.pipeline()
for key in keys:
    pipe.set(key, key)
equal(pipe.execute(), [True] * len(keys))
equal(r.mget_nonatomic(keys), keys)
equal(sorted(r.scan_iter(match="py:*")), keys)
equal(r.mset({"{py}a": 1, "{py}b": 2}), True)
equal(r.eval("return redis.call('INCR', KEYS[1])", 1, "{py}b"), 3)
raises(RedisClusterException, lambda: r.mget(keys))

# It finds the keys of Yore's own commands from COMMAND.
equal(r.execute_command("CAS", "py:00", 1, "new"), 2)
equal(r.execute_command("GETAT", "py:00", "VERSION", 1), "py:00")
equal(r.delete(*keys), len(keys))
print("all checks passed")
