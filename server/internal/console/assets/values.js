// Reading a value of any type, at any time, a bounded part at a time.

import { command, commandAt, failedWith } from './api.js';
import { fromBytes, identity, toBytes } from './bytes.js';
import { withinHistory } from './server.js';

/** @typedef {import('./bytes.js').Bulk} Bulk */
/** @typedef {import('./api.js').Scope} Scope */
/** @typedef {(args: import('./api.js').Args) => Promise<unknown>} Ask */
/**
 * A hash's field and value, a member and its score, a list's index and element, or a stream's ID and fields.
 * A field may have the time at which it expires.
 * @typedef {{name: Bulk, values: Bulk[], expires?: string | null}} Item
 * @typedef {{items: Item[], cursor: string | null}} Part
 */
/**
 * @typedef {object} Value
 * @property {string} type As TYPE gives it.
 * @property {number} length Bytes of a string, or elements.
 * @property {Bulk} text The start of a string.
 * @property {Item[]} items Some of a collection.
 * @property {boolean} whole
 * @property {(() => Promise<Value>) | null} next Reads the elements that follow.
 */

export const MAX_STRING_BYTES = 256 << 10;
export const MAX_ITEMS = 1000;

/** @type {Value} */
export const ABSENT = { type: 'none', length: 0, text: '', items: [], whole: true, next: null };

/** @type {(flat: Bulk[]) => Item[]} */
const pairs = (flat) => flat.flatMap((name, i) => (i % 2 ? [] : [{ name, values: [flat[i + 1]] }]));

/** @type {(reply: unknown, toItems: (flat: Bulk[]) => Item[]) => Part} */
function scanned(reply, toItems) {
  const [cursor, flat] = /** @type {[string, Bulk[]]} */ (reply);
  return { items: toItems(flat), cursor: cursor === '0' ? null : cursor };
}

/** @type {(items: Item[], from: string, count: number) => Part} */
const ranged = (items, from, count) => ({ items, cursor: items.length < count ? null : String(Number(from) + count) });

/**
 * Adds the deadlines of a hash's fields, unless the user may not ask for them.
 * @type {(ask: Ask, key: Bulk, items: Item[]) => Promise<Item[]>}
 */
async function withDeadlines(ask, key, items) {
  if (items.length === 0) return items;
  const asked = ask(['HPEXPIRETIME', key, 'FIELDS', items.length, ...items.map(({ name }) => name)]);
  const times = /** @type {string[]} */ (await asked.catch((error) => (failedWith(error, 'NOPERM') ? [] : Promise.reject(error))));
  return items.map((item, i) => (Number(times[i]) > 0 ? { ...item, expires: new Date(Number(times[i])).toISOString().replace('Z', '000000Z') } : item));
}

/** @type {Record<string, {length: string, read: (ask: Ask, key: Bulk, cursor: string, count: number) => Promise<Part>}>} */
const COLLECTIONS = {
  hash: {
    length: 'HLEN',
    async read(ask, key, cursor, count) {
      const part = scanned(await ask(['HSCAN', key, cursor, 'COUNT', count]), pairs);
      return { ...part, items: await withDeadlines(ask, key, part.items) };
    },
  },
  set: {
    length: 'SCARD',
    read: async (ask, key, cursor, count) =>
      scanned(await ask(['SSCAN', key, cursor, 'COUNT', count]), (members) => members.map((name) => ({ name, values: [] }))),
  },
  list: {
    length: 'LLEN',
    async read(ask, key, cursor, count) {
      const elements = /** @type {Bulk[]} */ (await ask(['LRANGE', key, cursor, Number(cursor) + count - 1]));
      return ranged(elements.map((element, i) => ({ name: String(Number(cursor) + i), values: [element] })), cursor, count);
    },
  },
  zset: {
    length: 'ZCARD',
    async read(ask, key, cursor, count) {
      const scored = /** @type {Bulk[][]} */ (await ask(['ZRANGE', key, cursor, Number(cursor) + count - 1, 'WITHSCORES']));
      return ranged(pairs(scored.flat()), cursor, count);
    },
  },
  stream: {
    length: 'XLEN',
    async read(ask, key, cursor, count) {
      const entries = /** @type {[string, Bulk[]][]} */ (await ask(['XRANGE', key, cursor, '+', 'COUNT', count]));
      const items = entries.map(([name, values]) => ({ name, values }));
      return { items, cursor: entries.length < count ? null : `(${entries[count - 1][0]}` };
    },
  },
};

/**
 * @param {Bulk} key
 * @param {string | null} at
 * @param {Scope} scope
 * @returns {Promise<Value>}
 */
export async function readValue(key, at, scope) {
  /** @type {Ask} */
  const ask = (args) => commandAt(at, args, scope);
  const type = String(await ask(['TYPE', key]));
  return type === 'none' ? ABSENT : readTyped(ask, key, type);
}

/** @type {(ask: Ask, key: Bulk, type: string) => Promise<Value>} */
async function readTyped(ask, key, type) {
  if (type !== 'string') return readItems(ask, key, type, Number(await ask([COLLECTIONS[type].length, key])), '0');
  const length = Number(await ask(['STRLEN', key]));
  const start = /** @type {Bulk} */ (await ask(['GETRANGE', key, 0, MAX_STRING_BYTES - 1]));
  const whole = length <= MAX_STRING_BYTES;
  return { ...ABSENT, type, length, whole, text: fromBytes(toBytes(start), !whole) };
}

/** @type {(ask: Ask, key: Bulk, type: string, length: number, from: string, count?: number) => Promise<Value>} */
async function readItems(ask, key, type, length, from, count = MAX_ITEMS) {
  try {
    const { items, cursor } = await COLLECTIONS[type].read(ask, key, from, count);
    const whole = from === '0' && items.length >= length;
    const next = whole || cursor === null ? null : () => readItems(ask, key, type, length, cursor, count);
    return { type, length, text: '', items, whole, next };
  } catch (error) {
    if (count === 1 || !failedWith(error, 'TOOLARGE')) throw error;
    return readItems(ask, key, type, length, from, count / 10);
  }
}

/**
 * Asks about one version. The past rebuilds a whole value for each question, so the present is tried
 * first: versions never repeat, so an answer holds if the key is still at that version after it.
 * @param {Bulk} key
 * @param {import('./history.js').Entry} entry
 * @param {Scope} scope
 * @returns {Ask}
 */
function askVersion(key, entry, scope) {
  const isCurrent = async () => (await command(['VERSION', key], scope).catch(() => null)) === entry.version;
  // The server takes 0 for its horizon, which may have moved since it was last asked.
  const time = entry.command === 'snapshot' || withinHistory(entry.time) !== entry.time ? '0' : entry.time;
  return async (args) => {
    if (await isCurrent()) {
      const answer = command(args, scope);
      await Promise.allSettled([answer]);
      if (await isCurrent()) return answer;
    }
    return commandAt(time, args, scope);
  };
}

/**
 * @param {Bulk} key
 * @param {import('./history.js').Entry} entry
 * @param {Scope} scope
 * @returns {Promise<Value>}
 */
export async function readVersion(key, entry, scope) {
  if (entry.deleted === '1') return ABSENT;
  if (entry.value === undefined) return readTyped(askVersion(key, entry, scope), key, entry.type);
  return { ...ABSENT, type: 'string', text: entry.value, length: toBytes(entry.value).length };
}

/** @type {Record<string, {first: number, stride: number} | undefined>} Where a change's commands have their members. */
const MEMBERS = {
  HSET: { first: 2, stride: 2 }, HDEL: { first: 2, stride: 1 }, SADD: { first: 2, stride: 1 },
  SREM: { first: 2, stride: 1 }, ZADD: { first: 3, stride: 2 }, ZREM: { first: 2, stride: 1 },
  HPEXPIREAT: { first: 5, stride: 1 }, HPERSIST: { first: 4, stride: 1 },
};

/**
 * @param {Bulk[][]} change
 * @returns {Bulk[] | null} The members that it names, or null if it may have changed others.
 */
export function membersChanged(change) {
  /** @type {Map<string, Bulk>} */
  const members = new Map();
  for (const words of change) {
    const at = MEMBERS[String(words[0])];
    if (!at) return null;
    for (let i = at.first; i < words.length; i += at.stride) members.set(identity(words[i]), words[i]);
  }
  return members.size > 0 && members.size <= MAX_ITEMS ? [...members.values()] : null;
}

/**
 * Reads those members of a version of a hash, set or sorted set, as if it had no others.
 * @type {(key: Bulk, entry: import('./history.js').Entry, members: Bulk[], scope: Scope) => Promise<Value>}
 */
export async function readMembers(key, entry, members, scope) {
  const { type } = entry;
  const name = type === 'hash' ? 'HMGET' : type === 'set' ? 'SMISMEMBER' : 'ZMSCORE';
  const ask = askVersion(key, entry, scope);
  const found = /** @type {(Bulk | null)[]} */ (await ask([name, key, ...members]));
  const items = found.flatMap((value, i) => {
    if (type === 'set') return value === '1' ? [{ name: members[i], values: [] }] : [];
    return value === null ? [] : [{ name: members[i], values: [value] }];
  });
  return { ...ABSENT, type, items: type === 'hash' ? await withDeadlines(ask, key, items) : items, length: items.length };
}
