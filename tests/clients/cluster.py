"""Writes and reads through redis-py's cluster client until it is killed. Argument: the port of one node."""

import itertools
import sys
import time

import redis

db = redis.RedisCluster(host="127.0.0.1", port=int(sys.argv[1]))
keys = [f"redis-py:{number}" for number in range(100)]

for round_number in itertools.count():
    value = str(round_number).encode()
    try:
        for key in keys:
            db.set(key, value)
        pipeline = db.pipeline()
        for key in keys:
            pipeline.get(key)
        read = pipeline.execute()
        print("ok" if read == [value] * len(keys) else f"read {read}", flush=True)
    except (redis.RedisError, redis.exceptions.RedisClusterException) as error:
        print(repr(error), flush=True)
    time.sleep(0.02)
