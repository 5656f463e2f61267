"""Has pytest-redis start the server that `--redis-exec` names."""


def test_the_server_is_tenon(redisdb):
    assert redisdb.info()["server_name"] == "tenon"
    assert redisdb.set("key", "value")


def test_the_next_test_finds_it_empty(redisdb):
    assert redisdb.dbsize() == 0
