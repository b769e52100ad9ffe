// The keys at the chosen time. They come from SCAN, and only as many as are shown, so the
// size of the database matters only to a search that finds little.

import { address, go, linkTo, place } from './address.js';
import { aborted, command, commandAt, failedWith } from './api.js';
import { globOf, identity, label, unlabel } from './bytes.js';
import { arrowKeys, button, byId, el, fill, inputById, Latest, markCurrent, onSubmit, reconcile, setText } from './dom.js';
import { feed } from './feed.js';
import { clip, count, plural } from './format.js';
import { keysIn, server } from './server.js';
import { empty, failed, loading } from './states.js';

/** @typedef {import('./bytes.js').Bulk} Bulk */
/**
 * @typedef {object} Scan
 * @property {string} of The database, time and search.
 * @property {string | null} cursor Null at the end.
 * @property {number} steps
 * @property {number} visited About how many keys have been looked at.
 * @property {Map<string, Bulk>} found
 * @property {number} shown How many of those may be shown.
 * @property {Promise<void>} [page] The search for the first page.
 */

const PAGE = 200;
const FIRST_STEP = 1000;
const MAX_STEP = 32_000;
const order = new Intl.Collator('en', { numeric: true });

const [list, end, search] = [byId('key-list'), byId('key-end'), inputById('search')];
const work = new Latest();
/** @type {Scan | undefined} */
let scan;
/** @type {Map<string, HTMLAnchorElement>} */
let rows = new Map();
let typing = 0;

/** @type {() => string} */
const wanted = () => JSON.stringify([place().db, place().at, place().search]);

/**
 * @param {boolean} [quietly] Leave the list as it is until the new one is ready.
 * @returns {void}
 */
export function listKeys(quietly = false) {
  scan = { of: wanted(), cursor: '0', steps: 0, visited: 0, found: new Map(), shown: quietly && scan ? scan.shown : PAGE };
  if (!quietly) {
    list.ariaBusy = 'true';
    fill(end, rows.size === 0 && loading());
    setText(byId('key-count'), place().at ? 'Reading the past…' : 'Searching…');
  }
  scan.page = advance(scan);
}

/** @type {(state: Scan) => Promise<void>} */
async function advance(state) {
  const { db, at, search: text } = place();
  const scope = { db, signal: work.next() };
  try {
    if (text && state.steps === 0) {
      const exact = unlabel(text);
      if ((await commandAt(at, ['EXISTS', exact], scope).catch(() => '0')) === '1') state.found.set(identity(exact), exact);
    }
    while (state.cursor !== null && state.found.size <= state.shown) {
      const step = state.found.size > state.visited / 10 ? FIRST_STEP : Math.min(FIRST_STEP * 2 ** state.steps, MAX_STEP);
      const reply = await commandAt(at, ['SCAN', state.cursor, 'MATCH', unlabel(globOf(text)), 'COUNT', step], scope);
      const [cursor, keys] = /** @type {[string, Bulk[]]} */ (reply);
      const named = keys.map((key) => ({ key, name: label(key) })).sort((a, b) => order.compare(a.name, b.name));
      for (const { key } of named) state.found.set(identity(key), key);
      Object.assign(state, { cursor: cursor === '0' ? null : cursor, steps: state.steps + 1, visited: state.visited + step });
      draw(state);
    }
    draw(state);
  } catch (error) {
    if (aborted(error)) return;
    state.cursor = null;
    draw(state);
    setText(byId('key-count'), '');
    fill(end, failedWith(error, 'NOPERM')
      ? empty('Keys cannot be listed', 'This user may not search. Type a key’s whole name and press Enter.')
      : failed(error, () => listKeys()));
  }
}

/** @type {(key: Bulk) => HTMLAnchorElement} */
function drawKey(key) {
  const name = clip(label(key), 300);
  const cut = name.lastIndexOf(':', name.length - 2) + 1;
  return linkTo(el('a', { title: name }, el('span', 'prefix', name.slice(0, cut)), name.slice(cut)), { key, version: null });
}

/** @type {(state: Scan) => void} */
function draw(state) {
  const { db, at, search: text } = place();
  const { found, cursor, shown } = state;
  rows = new Map([...found].slice(0, shown).map(([id, key]) => [id, rows.get(id) ?? drawKey(key)]));
  for (const row of rows.values()) row.classList.remove('deleted');
  reconcile(list, [...rows.values()]);
  list.ariaBusy = null;
  markOpen();

  const total = at ? null : keysIn(db);
  if (found.size > shown) fill(end, button('Show more', () => showMore(state), 'quiet'));
  else if (cursor !== null) fill(end, progress(state.visited, total));
  else fill(end, found.size === 0 && nothingFound());

  const of = cursor === null ? found.size : text ? null : total;
  const listed = plural(rows.size, 'key');
  setText(byId('key-count'), of === rows.size ? listed : of ? `${count(rows.size)} of ${plural(of, 'key')}` : `${listed} so far`);
}

/** @type {(visited: number, total: number | null) => HTMLElement} */
const progress = (visited, total) =>
  loading(`Searched ${total ? `${Math.min(Math.floor((100 * visited) / total), 99)}%` : plural(visited, 'key')}…`);

/** @returns {HTMLElement} */
function nothingFound() {
  const { at, search: text } = place();
  if (text && server.noPast) return empty('No key matches', 'Use * and ? for a pattern.');
  if (text) return empty('No key matches', 'A key that is gone still has its history.', button('Open it by this name', open));
  if (at) return empty('No keys', 'This database was empty then.');
  return empty('No keys', `This database is empty.${server.noPast ? '' : ' If it should not be, move the time back.'}`);
}

/** @type {(state: Scan) => Promise<void>} */
async function showMore(state) {
  state.shown += PAGE;
  [...rows.values()].at(-1)?.focus();
  await advance(state);
}

/** @returns {void} */
function markOpen() {
  const { key } = place();
  markCurrent(list, key === null ? undefined : rows.get(identity(key)));
}

/**
 * Opens the key that has been typed, even if it is gone. If there never was one, it opens the first match.
 * @returns {Promise<void>}
 */
async function open() {
  clearTimeout(typing);
  const text = search.value;
  go({ search: text }, { replace: true });
  if (text === '') return;
  const [typed, state] = [unlabel(text), scan];
  const known = await command(['HISTORY', typed, 'COUNT', 1], { db: place().db })
    .then((entries) => Array.isArray(entries) && entries.length > 0, (error) => failedWith(error, 'TOOLARGE'));
  if (!known && state?.found.size === 0) await state.page;
  if (search.value === text) go({ key: (known ? null : [...(state?.found.values() ?? [])][0]) ?? typed, version: null });
}

/**
 * A small database is listed again. In a large one, keys that are gone are struck out.
 * @type {(batch: import('./feed.js').Batch) => void}
 */
function followChanges({ changes, skipped }) {
  if (!scan || place().at) return;
  let differs = skipped;
  for (const { key, deleted, command } of changes) {
    const gone = deleted === '1' || command === 'expired' || command === 'evicted';
    if (key === null) return listKeys(true);
    differs ||= gone === scan.found.has(identity(key));
    rows.get(identity(key))?.classList.toggle('deleted', gone);
  }
  if (differs && scan.cursor === null && scan.steps === 1) listKeys(true);
}

/** @returns {void} */
export function startKeyList() {
  search.addEventListener('input', () => {
    clearTimeout(typing);
    typing = setTimeout(() => go({ search: search.value }, { replace: true }), 150);
  });
  search.addEventListener('keydown', (event) => {
    if (event.key !== 'ArrowDown') return;
    event.preventDefault();
    list.querySelector('a')?.focus();
  });
  arrowKeys(list, (link, step) => link || (step < 0 ? search : end.querySelector('button'))?.focus());
  onSubmit(byId('search-form'), open);
  byId('key-refresh').addEventListener('click', () => listKeys());
  feed.subscribe(followChanges);
  let searched = '';
  const follow = () => {
    if (searched !== place().search) search.value = searched = place().search;
    if (scan?.of !== wanted()) listKeys();
    markOpen();
  };
  address.addEventListener('move', follow);
  follow();
}
