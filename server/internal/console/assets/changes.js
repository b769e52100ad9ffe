// The list of changes: as they happen, or those that followed the chosen time.

import { linkTo, place } from './address.js';
import { label } from './bytes.js';
import { arrowKeys, button, el, fill, markCurrent, reconcile } from './dom.js';
import { feed, MAX_RECENT, readChanges } from './feed.js';
import { clip, exact } from './format.js';
import { writer } from './history.js';
import { server } from './server.js';
import { empty, failed, load, note } from './states.js';

/** @typedef {import('./feed.js').Change} Change */

/** @type {(change: Change | 'gap') => HTMLElement} */
function drawChange(change) {
  if (change === 'gap') return note('Too many changes at once: some are left out here.');
  const { key, time, command, version, deleted } = change;
  const gone = deleted === '1' || key === null || command === 'expired' || command === 'evicted';
  const cells = [
    el('time', { datetime: time, title: exact(time) }, time.slice(11, 23)),
    el('span', gone ? 'command gone' : 'command', command),
    key === null ? el('i', 'name', command === 'forget' ? 'a forgotten key' : 'every key') : el('span', 'name mono', clip(label(key), 300)),
    el('span', 'version', key !== null && `v${version}`),
    el('span', 'who', writer(change)),
  ];
  return key === null ? el('div', 'change', ...cells) : linkTo(el('a', 'change', ...cells), { key, version: time });
}

/** @type {(title: string, control: import('./dom.js').Child, ...body: HTMLElement[]) => HTMLElement} */
const section = (title, control, ...body) => el('section', 'panel changes', el('header', {}, el('h2', {}, title), control), ...body);

/** @type {(signal: AbortSignal) => HTMLElement} */
function liveChanges(signal) {
  const [list, state] = [el('div', 'rows'), el('div')];
  /** @type {WeakMap<Change, HTMLElement>} */
  const rows = new WeakMap();
  let paused = false;
  const draw = () => {
    if (paused) return;
    reconcile(list, feed.recent.map((change) => {
      if (change === 'gap') return drawChange(change);
      const row = rows.get(change) ?? drawChange(change);
      rows.set(change, row);
      return row;
    }));
    markCurrent(list, undefined);
    if (feed.error) fill(state, failed(feed.error));
    else fill(state, feed.recent.length === 0 && empty('Waiting for a change', 'Writes to this database appear here as they happen.'));
  };
  const pause = el('button', { 'data-key': 'p', class: 'quiet' }, 'Pause');
  pause.addEventListener('click', () => {
    paused = !paused;
    pause.textContent = paused ? 'Resume' : 'Pause';
    draw();
  });
  arrowKeys(list);
  feed.subscribe(draw, signal);
  draw();
  return section('Live changes', pause, state, list);
}

/** @type {(at: string, signal: AbortSignal) => HTMLElement} */
function laterChanges(at, signal) {
  const list = el('div', 'rows');
  let cursor = at;
  const turn = () => list.ariaBusy || load(list, signal, async () => {
    const [after, changes] = await readChanges([cursor, 'COUNT', MAX_RECENT], { db: place().db, signal });
    const first = cursor === at;
    cursor = after;
    later.disabled = changes.length < MAX_RECENT;
    if (changes.length === 0) return [empty(first ? 'Nothing has changed since' : 'No later changes', '')];
    const cut = changes.length - 2 * MAX_RECENT;
    return [...changes.slice(0, 2 * MAX_RECENT).map(drawChange), cut > 0 && note(`${cut} more changes of the same commit are left out.`)];
  }).then(() => markCurrent(list, undefined));
  const later = button('Later', turn, 'quiet');
  arrowKeys(list);
  turn();
  return section('What happened next', later, list);
}

/** @type {(signal: AbortSignal) => HTMLElement} */
export function changes(signal) {
  const { at } = place();
  if (at) return laterChanges(at, signal);
  if (server.noPast && feed.error) return section('Live changes', null, empty('Changes cannot be followed', server.noPast));
  return liveChanges(signal);
}
