// Writes and reads through a cluster client until it is killed. Arguments: the port of one node, and the library.

const assert = require("node:assert/strict");
const { setTimeout: sleep } = require("node:timers/promises");

const [port, library] = process.argv.slice(2);
const keys = Array.from({ length: 100 }, (_, number) => `${library}:${number}`);

async function connect() {
  if (library === "ioredis") {
    return new (require("ioredis").Cluster)([{ host: "127.0.0.1", port }]);
  }
  const db = require("redis").createCluster({ rootNodes: [{ url: `redis://127.0.0.1:${port}` }] });
  await db.connect();
  return db;
}

async function main() {
  const db = await connect();
  // Both libraries ask for this. A command that fails is reported below.
  db.on("error", () => {});
  for (let round = 0; ; round++) {
    try {
      await Promise.all(keys.map((key) => db.set(key, `${round}`)));
      assert.deepEqual(new Set(await Promise.all(keys.map((key) => db.get(key)))), new Set([`${round}`]));
      console.log("ok");
    } catch (error) {
      console.log(JSON.stringify(String(error)));
    }
    await sleep(20);
  }
}

main();
