// What is known of the server: its clock, its history, and the figures of INFO over time.

import { command, Failure, failedWith, messageOf } from './api.js';
import { fromNanos } from './time.js';

/** @typedef {Record<string, string | undefined>} Info */

const MAX_SAMPLES = 300;

/** The server's clock at one reading of the browser's, which may be set to any time. */
let clock = { nanos: BigInt(Date.now()) * 1_000_000n, read: performance.now() };

class Server extends EventTarget {
  /** @type {Info[]} One a second, oldest first. None if the user may not run INFO. */
  samples = [];
  mayInfo = true;
  user = '';
  /** @type {string | null} Null if the past cannot be read. */
  horizon = null;
  /** Why it cannot. */
  noPast = '';
  /** Why the last poll failed, if it did. */
  trouble = '';

  /** @returns {Info} */
  get info() {
    return this.samples.at(-1) ?? {};
  }

  /** @returns {number} How many there are. The default, if the user may not run INFO. */
  get databases() {
    return Number(this.info.databases ?? 16);
  }

  /** @returns {string} */
  get now() {
    return fromNanos(clock.nanos + BigInt(Math.round((performance.now() - clock.read) * 1e6)));
  }
}

/** Sends `poll` after each poll, and before it `recover` if the one before had failed. */
export const server = new Server();

/**
 * Runs a command that the console can do without.
 * @param {import('./api.js').Args} args
 * @returns {Promise<unknown>} Null if the user may not run it, or it is renamed or disabled.
 */
export async function ifAllowed(args) {
  try {
    return await command(args);
  } catch (error) {
    if (failedWith(error, 'NOPERM') || String(error).includes('unknown command')) return null;
    throw error;
  }
}

/**
 * A time after every write that has been acknowledged. The estimate in `server.now` may lag by a round trip.
 * @type {() => Promise<string>}
 */
export const present = async () => String((await ifAllowed(['NOW'])) ?? server.now);

/** @returns {Promise<void>} */
export async function connect() {
  server.user = String((await ifAllowed(['ACL', 'WHOAMI'])) ?? '');
  await sample();
}

/** @returns {Promise<void>} */
export async function poll() {
  const recovering = server.trouble !== '';
  try {
    await (server.mayInfo || recovering ? sample() : ping());
    server.trouble = '';
    if (recovering) server.dispatchEvent(new Event('recover'));
  } catch (error) {
    server.trouble = messageOf(error);
  }
  server.dispatchEvent(new Event('poll'));
}

// A refusal is recorded in ACL LOG, so nothing that was refused is polled again.
let mayPing = true;

/** @returns {Promise<void>} */
async function ping() {
  if (mayPing) mayPing = (await ifAllowed(['PING'])) !== null;
}

/** @returns {Promise<void>} */
async function sample() {
  const text = await ifAllowed(['INFO', 'server', 'memory', 'persistence', 'history', 'backup', 'stats', 'replication', 'cluster', 'keyspace']);
  server.mayInfo = text !== null;
  if (text === null) return probe();
  /** @type {Info} */
  const info = Object.fromEntries([...String(text).matchAll(/^(\w+):(.*)$/gm)].map(([, name, value]) => [name, value]));
  server.samples = info.run_id === server.info.run_id ? [...server.samples.slice(1 - MAX_SAMPLES), info] : [info];
  clock = { nanos: BigInt(info.server_time_usec ?? 0) * 1000n, read: performance.now() };
  server.horizon = info.history_horizon ?? null;
  server.noPast = server.horizon ? '' : 'History is off on this server, so only the present can be shown.';
}

/**
 * Learns the clock and the horizon without INFO. A read of a time long past is refused with the horizon.
 * @returns {Promise<void>}
 */
async function probe() {
  server.samples = [];
  const time = /** @type {[string, string] | null} */ (await ifAllowed(['TIME']));
  if (time) clock = { nanos: BigInt(time[0] + time[1].padStart(6, '0')) * 1000n, read: performance.now() };
  try {
    await command(['ASOF', '1000000000', 'DBSIZE']);
  } catch (error) {
    if (error instanceof Failure && error.code === 'BACKUPDOWN') {
      server.horizon = /before (\S+)/.exec(error.message)?.[1] ?? null; // the folder's own
      server.noPast = '';
      return;
    }
    if (!(error instanceof Failure) || !['TOOOLD', 'NOPERM', 'ERR'].includes(error.code)) throw error;
    server.horizon = error.code === 'TOOOLD' ? horizonIn(error) : null;
    server.noPast = { TOOOLD: '', NOPERM: 'This user may see only the present.' }[error.code] ?? error.message.replace(/^ERR h/, 'H');
  }
}

/**
 * Names what a command on a database covers.
 * @type {(db: number) => string}
 */
export const databaseName = (db) => `database ${db}${server.info.cluster_enabled === '1' ? ' on this shard' : ''}`;

/**
 * A time, or the horizon if that is later: the version that was current there was written before it.
 * @type {(time: string) => string}
 */
export const withinHistory = (time) => (server.horizon && server.horizon > time ? server.horizon : time);

/** @type {(tooOld: Failure) => string} */
export const horizonIn = (tooOld) => tooOld.message.slice(tooOld.message.lastIndexOf(' ') + 1);

/**
 * @param {number} db
 * @returns {number | null} Null if it is not known.
 */
export function keysIn(db) {
  return server.mayInfo ? Number(/keys=(\d+)/.exec(server.info[`db${db}`] ?? '')?.[1] ?? 0) : null;
}
