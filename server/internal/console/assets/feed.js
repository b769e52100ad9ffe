// The changes of the selected database. They are fetched a page at a time, and not pushed, so
// that a server which writes faster than anyone can read makes the console skip, and not lag.

import { command, failedWith } from './api.js';
import { server } from './server.js';

/**
 * @typedef {import('./history.js').Entry & {key: import('./bytes.js').Bulk | null}} Change
 * @typedef {{changes: Change[], skipped: boolean}} Batch The changes, oldest first, and whether any after them were left out.
 */

const PAGE = 500;
export const MAX_RECENT = 200;

class Feed extends EventTarget {
  /** @type {(Change | 'gap')[]} Newest first. */
  recent = [];
  /** @type {unknown} Why changes cannot be followed, if they cannot. */
  error = null;

  /**
   * @param {(batch: Batch) => void} listener
   * @param {AbortSignal} [signal]
   * @returns {void}
   */
  subscribe(listener, signal) {
    this.addEventListener('batch', (event) => listener(/** @type {CustomEvent<Batch>} */ (event).detail), { signal });
  }
}

export const feed = new Feed();

let position = { db: 0, cursor: 'now' };

/**
 * Starts again from the present. A view that is loaded after this misses no change.
 * @param {number} db
 * @returns {Promise<void>}
 */
export function follow(db) {
  position = { db, cursor: 'now' };
  feed.recent = [];
  feed.error = null;
  return pollFeed();
}

/** @returns {Promise<void>} */
export async function pollFeed() {
  const from = position;
  if (failedWith(feed.error, 'NOPERM') || (feed.error && server.noPast)) return;
  /** @type {Batch} */
  const batch = { changes: [], skipped: false };
  let { cursor } = from;
  let failure = null;
  try {
    [cursor, batch.changes] = await readChanges([cursor, 'COUNT', PAGE], from);
    batch.skipped = batch.changes.length >= PAGE;
  } catch (error) {
    batch.skipped = failedWith(error, 'TOOOLD') || failedWith(error, 'TOOLARGE');
    if (!batch.skipped) failure = error;
  }
  if (batch.skipped) [cursor] = await readChanges(['now', 'COUNT', 1], from).catch(() => ['now']);
  if (from !== position) return;
  position = { db: from.db, cursor };
  if (!batch.skipped && batch.changes.length === 0 && !failure && !feed.error) return;
  feed.error = failure;
  /** @type {'gap'[]} */
  const gap = batch.skipped ? ['gap'] : [];
  feed.recent = [...gap, ...batch.changes.slice(-MAX_RECENT).reverse(), ...feed.recent].slice(0, MAX_RECENT);
  feed.dispatchEvent(new CustomEvent('batch', { detail: batch }));
}

/** @type {(args: import('./api.js').Args, scope: import('./api.js').Scope) => Promise<[string, Change[]]>} */
export const readChanges = async (args, scope) => /** @type {[string, Change[]]} */ (await command(['CHANGES', ...args], scope));
