// Reading a key's versions. HISTORY gives each with its whole value, which may be huge,
// so a page is fetched in steps that are sized by the entries seen so far.

import { command, failedWith, Failure, parseExactly } from './api.js';
import { label } from './bytes.js';

/** @typedef {import('./bytes.js').Bulk} Bulk */
/**
 * @typedef {object} Entry
 * @property {string} version
 * @property {string} time
 * @property {string} command
 * @property {Bulk} client
 * @property {string} type
 * @property {'0' | '1'} deleted
 * @property {Bulk} [value] Left out if it is large.
 * @property {Bulk[][]} [change] Left out if it is large.
 * @property {string} [expires_at]
 * @property {string} [evicted_at]
 * @property {string} [incomplete] Why the reply ended here, although the key may have older versions.
 * @property {boolean} [partial] It was too large to read as far as its deadline.
 */
/** @typedef {{entries: Entry[], more: boolean}} Page */

const PAGE = 50;
const STEP_BYTES = 1 << 20;
const PAGE_BYTES = 8 << 20;
const KEPT_BYTES = 64 << 10;

/**
 * Tells whether a read failed because it needed a backup that is down, has a gap, or was not searched.
 * @type {(error: unknown) => boolean}
 */
export const isOutOfReach = (error) => error instanceof Failure && ['BACKUPDOWN', 'GAP', 'UNSEARCHED'].includes(error.code);

/**
 * Gives at least two entries if there are two, the nearest to the bound first.
 * @param {Bulk} key
 * @param {'older' | 'newer'} direction
 * @param {string | null} bound A time, behind `(` to exclude it.
 * @param {import('./api.js').Scope} scope
 * @returns {Promise<Page>}
 */
export async function readHistory(key, direction, bound, scope) {
  /** @type {Entry[]} */
  const entries = [];
  /** @type {string[]} */
  let start = [];
  for (let count = 1, bytes = 0, most = PAGE; entries.length < 2 || (entries.length < PAGE && bytes < PAGE_BYTES); ) {
    const range = bound === null ? [] : direction === 'older' ? ['TO', bound] : ['FROM', bound, 'ASC'];
    let step = null;
    try {
      step = await readStep(['HISTORY', key, ...start, ...range, 'COUNT', count], count, scope);
    } catch (error) {
      if (failedWith(error, 'UNSEARCHED') && bound !== null && entries.length === 0) {
        start = ['FROM', '0']; // older versions were asked for, so the long search is worth it
        continue;
      }
      if (!isOutOfReach(error) || (count === 1 && entries.length === 0)) throw error;
      if (count === 1) break; // the next page says why
    }
    if (step === null) {
      count = most = 1;
      continue;
    }
    for (const entry of step) {
      const weight = entry.partial ? PAGE_BYTES / 4 : JSON.stringify(entry).length;
      bytes += weight;
      entries.push(weight > KEPT_BYTES ? { ...entry, value: undefined, change: undefined } : entry);
      bound = `(${entry.time}`;
    }
    if (step.at(-1)?.incomplete) break;
    if (step.length < count || (direction === 'older' && step.at(-1)?.command === 'snapshot')) return { entries, more: false };
    count = Math.max(1, Math.min(most, PAGE - entries.length, Math.floor((STEP_BYTES * entries.length) / bytes)));
  }
  return { entries, more: true };
}

/**
 * @param {import('./api.js').Args} args
 * @param {number} count
 * @param {import('./api.js').Scope} scope
 * @returns {Promise<Entry[] | null>} Null if fewer must be asked for.
 */
async function readStep(args, count, scope) {
  try {
    return /** @type {Entry[]} */ (await command(args, scope));
  } catch (error) {
    if (!(error instanceof Failure) || error.code !== 'TOOLARGE') throw error;
    if (count > 1) return null;
    // The fields that say who and when come before the value.
    const [, fields] = /(\{"version".*?),"(?:value|change)":/s.exec(error.head) ?? [];
    if (!fields) throw error;
    return [{ .../** @type {Entry} */ (parseExactly(`${fields}}`)), partial: true }];
  }
}

/**
 * Why a version that was the newest at a time could not be read then.
 * @param {Entry} entry
 * @param {string} time
 * @returns {'deleted' | 'evicted' | 'expired' | null}
 */
export function goneAt(entry, time) {
  if (entry.deleted === '1') return 'deleted';
  if (entry.evicted_at && entry.evicted_at <= time) return 'evicted';
  return entry.expires_at && entry.expires_at <= time ? 'expired' : null;
}

/** @type {(entry: Pick<Entry, 'command' | 'client'>) => string} */
export function writer({ command, client }) {
  if (command === 'snapshot') return 'writer no longer known';
  return client === '' ? 'the server' : label(client);
}
