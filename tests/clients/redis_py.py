"""Uses a server through redis-py. Arguments: the port, and a protocol version unless the default is wanted."""

import asyncio
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor

import redis
import redis.asyncio

OPTIONS = {"host": "127.0.0.1", "port": int(sys.argv[1])}
if sys.argv[2:]:
    OPTIONS["protocol"] = int(sys.argv[2])
PATIENCE = 30


class RedisPy(unittest.TestCase):
    def connect(self, **options):
        return self.enterContext(redis.Redis(**OPTIONS | options))

    def setUp(self):
        self.db = self.connect()
        self.db.flushall()

    def test_handshake(self):
        client = self.connect(db=3, client_name="shop").client_info()
        self.assertEqual((client["db"], client["name"], client["lib-ver"]), (3, "shop", redis.__version__))
        self.assertEqual(int(client["resp"]), OPTIONS.get("protocol", 3))
        self.assertEqual(self.db.info()["redis_version"][:4], "8.6." if "tenon_version" in self.db.info() else "7.2.")
        self.assertEqual(self.db.config_get("maxmemory"), {"maxmemory": "0"})
        self.assertEqual(self.db.command()["get"]["arity"], 2)

    def test_types(self):
        db, every_byte = self.db, bytes(range(256)) * 4096
        db.set(b"\r\n\0", every_byte, ex=1000)
        self.assertEqual(db.mget(b"\r\n\0", "absent"), [every_byte, None])
        self.assertIn(db.ttl(b"\r\n\0"), range(900, 1001))
        self.assertEqual(db.incrbyfloat("price", 1.25), 1.25)
        db.hset("user", mapping={"name": "Ada", "born": 1815})
        self.assertEqual(db.hgetall("user"), {b"name": b"Ada", b"born": b"1815"})
        db.sadd("tags", "a", "b")
        self.assertEqual(db.smembers("tags"), {b"a", b"b"})
        db.zadd("board", {"ada": 1.5, "bob": float("inf")})
        self.assertEqual(dict(db.zrange("board", 0, -1, withscores=True)), {b"ada": 1.5, b"bob": float("inf")})
        with self.assertRaisesRegex(redis.ResponseError, "WRONGTYPE"):
            db.lpush("user", "x")

    def test_pipeline(self):
        pipeline = self.db.pipeline(transaction=False)
        for _ in range(5000):
            pipeline.incr("count")
        *counts, refusal, last = pipeline.lpop("count").get("count").execute(raise_on_error=False)
        self.assertEqual((counts, last), (list(range(1, 5001)), b"5000"))
        self.assertIsInstance(refusal, redis.ResponseError)

    def test_transaction(self):
        self.assertEqual(self.db.pipeline().set("stock", 5).decr("stock").execute(), [True, 4])
        with self.assertRaisesRegex(redis.ResponseError, "wrong number of arguments"):
            self.db.pipeline().decr("stock").execute_command("SET", "stock").execute()
        seen = []

        def double(pipeline):
            seen.append(int(pipeline.get("stock")))
            if len(seen) == 1:
                self.db.set("stock", 10)
            pipeline.multi()
            pipeline.set("stock", seen[-1] * 2)

        self.db.transaction(double, "stock")
        self.assertEqual((seen, self.db.get("stock")), ([4, 10], b"20"))

    def test_pubsub(self):
        listener = self.enterContext(self.db.pubsub())

        def hear():
            message = listener.get_message(timeout=PATIENCE)
            return message["type"], message["channel"], message["data"]

        listener.subscribe("news")
        listener.psubscribe("n*")
        self.assertEqual([hear(), hear()], [("subscribe", b"news", 1), ("psubscribe", b"n*", 2)])
        self.assertEqual(self.db.publish("news", "hello"), 2)
        self.assertEqual([hear(), hear()], [("message", b"news", b"hello"), ("pmessage", b"news", b"hello")])
        listener.unsubscribe()
        self.assertEqual(hear(), ("unsubscribe", b"news", 1))

    def test_scripts(self):
        add = self.db.register_script("return redis.call('INCRBY', KEYS[1], cjson.decode(ARGV[1]).by)")
        self.assertEqual(add(["count"], ['{"by": 2}']), 2)
        self.db.script_flush()
        self.assertEqual(add(["count"], ['{"by": 3}']), 5)
        library = "#!lua name=shop\nredis.register_function('echo', function(keys, args) return args end)"
        self.db.function_load(library, replace=True)
        self.assertEqual(self.db.fcall("echo", 0, "a", "b"), [b"a", b"b"])

    def test_lock(self):
        with self.db.lock("door", timeout=1000) as lock:
            self.assertFalse(self.db.lock("door").acquire(blocking=False))
            lock.extend(1000)
            self.assertGreater(self.db.ttl("door"), 1000)
        self.assertFalse(self.db.exists("door"))

    def test_scans(self):
        db, names = self.db, {b"name:%d" % number: number for number in range(1000)}
        db.mset(names)
        db.hset("hash", mapping=names)
        db.sadd("set", *names)
        db.zadd("zset", names)
        self.assertEqual(set(db.scan_iter("name:*")), set(names))
        self.assertEqual(set(db.scan_iter(_type="zset")), {b"zset"})
        self.assertEqual({field: int(value) for field, value in db.hscan_iter("hash")}, names)
        self.assertEqual(set(db.sscan_iter("set")), set(names))
        self.assertEqual(dict(db.zscan_iter("zset")), names)

    def test_streams(self):
        db = self.db
        db.xgroup_create("orders", "packers", mkstream=True)
        first, second = (db.xadd("orders", {"item": item}) for item in ("book", "pen"))
        read = db.xreadgroup("packers", "ada", {"orders": ">"}, block=PATIENCE * 1000)
        entries = [(first, {b"item": b"book"}), (second, {b"item": b"pen"})]
        self.assertEqual(read, {b"orders": [entries]} if OPTIONS.get("protocol") == 3 else [[b"orders", entries]])
        self.assertEqual(db.xack("orders", "packers", first), 1)
        self.assertEqual(db.xautoclaim("orders", "packers", "bob", 0), [b"0-0", entries[1:], []])
        self.assertEqual(db.xpending("orders", "packers")["consumers"], [{"name": b"bob", "pending": 1}])
        self.assertEqual(db.xinfo_stream("orders")["last-entry"], entries[1])
        self.assertEqual([(group["name"], group["lag"]) for group in db.xinfo_groups("orders")], [(b"packers", 0)])

    def test_blocking(self):
        with ThreadPoolExecutor() as threads:
            popped = threads.submit(self.connect().blpop, "jobs", PATIENCE)
            while not (self.db.info("clients")["blocked_clients"] or popped.done()):
                pass
            self.db.rpush("jobs", "wash")
            self.assertEqual(list(popped.result()), [b"jobs", b"wash"])
        self.assertIsNone(self.db.blpop("jobs", 0.01))

    def test_asyncio(self):
        async def count():
            async with redis.asyncio.Redis(**OPTIONS) as db:
                return await asyncio.gather(*(db.incr("count") for _ in range(20)))

        self.assertEqual(sorted(asyncio.run(count())), list(range(1, 21)))


unittest.main(argv=sys.argv[:1])
