// node-redis as an application uses it.
'use strict';

const { deepEqual, ok, rejects } = require('node:assert/strict');
const { createClient, defineScript, commandOptions, WatchError } = require('redis');

async function types(client) {
  deepEqual(await client.set('s', 'café', { EX: 3600, NX: true }), 'OK');
  deepEqual(await client.mGet(['s', 'none']), ['café', null]);
  await client.hSet('h', { name: 'Ada', visits: 2 });
  deepEqual({ ...(await client.hGetAll('h')) }, { name: 'Ada', visits: '2' });
  const scores = [{ value: 'a', score: 1.5 }, { value: 'b', score: 2 }];
  await client.zAdd('z', scores);
  deepEqual(await client.zRangeWithScores('z', 0, -1), scores);
  await rejects(client.incr('h'), /WRONGTYPE/);

  const keys = new Set();
  for await (const key of client.scanIterator({ COUNT: 1 })) keys.add(key);
  deepEqual(keys, new Set(['s', 'h', 'z']));
}

async function pipelinesAndTransactions(client) {
  const counts = Array.from({ length: 1000 }, (_, i) => i + 1);
  deepEqual(await Promise.all(counts.map(() => client.incr('n'))), counts);
  deepEqual(await client.multi().incr('n').get('n').exec(), [1001, '1001']);
  await client.executeIsolated(async (own) => {
    await own.watch('n');
    await client.incr('n');
    await rejects(own.multi().set('n', '0').exec(), WatchError);
  });
  deepEqual(await client.add('n', 8), 1010);
}

async function messaging(client) {
  const waiting = client.blPop(commandOptions({ isolated: true }), 'queue', 0);
  await client.rPush('queue', 'job');
  deepEqual(await waiting, { key: 'queue', element: 'job' });

  const subscriber = client.duplicate();
  await subscriber.connect();
  let listener;
  const heard = new Promise((resolve) => { listener = (...args) => resolve(args); });
  await subscriber.pSubscribe('news.*', listener);
  deepEqual(await client.publish('news.tea', 'hot'), 1);
  deepEqual(await heard, ['hot', 'news.tea']);
  await subscriber.pUnsubscribe();
  await subscriber.quit();
}

async function main() {
  ok(process.env.REDIS_URL, 'REDIS_URL is not set');
  const add = defineScript({
    NUMBER_OF_KEYS: 1,
    SCRIPT: "return redis.call('INCRBY', KEYS[1], ARGV[1])",
    transformArguments: (key, by) => [key, String(by)],
  });
  const client = createClient({ url: process.env.REDIS_URL, name: 'app', scripts: { add } });
  await client.connect();
  for (const job of [types, pipelinesAndTransactions, messaging]) await job(client);
  await client.disconnect();
  console.log('all checks passed');
}

main();
