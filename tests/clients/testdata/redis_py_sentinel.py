"""redis-py's Sentinel, given the addresses of one shard's nodes."""

import sys

from checks import PATIENCE, equal, eventually
from redis import Redis
from redis.exceptions import ConnectionError
from redis.sentinel import Sentinel

nodes: list[tuple[str, int]] = [("127.0.0.1", int(port)) for port in sys.argv[1:]]
sentinel: Sentinel = Sentinel(nodes, socket_timeout=PATIENCE, decode_responses=True)
master: Redis = sentinel.master_for("yore")
equal(master.mset({"a": 1, "b": 2}), True)

eventually(lambda: len(sentinel.discover_slaves("yore")), len(nodes) - 1)
follower: tuple[str, int] = sentinel.discover_slaves("yore")[0]
Redis(*follower).execute_command("CLUSTER", "FAILOVER")
eventually(lambda: sentinel.discover_master("yore"), follower)


def read() -> object:
    try:
        return master.mget("a", "b")
    except ConnectionError as dropped:  # by the old leader, so that the client looks again
        return dropped


eventually(read, ["1", "2"])
equal(master.incr("a"), 2)
print("all checks passed")
