// What stands in for content that is on its way, absent or refused.

import { go, place } from './address.js';
import { aborted, Failure, messageOf } from './api.js';
import { button, byId, el, fill } from './dom.js';
import { toSecond } from './format.js';
import { horizonIn } from './server.js';

/** @typedef {import('./dom.js').Child} Child */

/** @type {(text?: string) => HTMLElement} */
export const loading = (text = 'Loading…') => el('div', { class: 'state loading', role: 'status' }, text);

/** @type {(title: string, text: Child, ...actions: Child[]) => HTMLElement} */
export const empty = (title, text, ...actions) => el('div', 'state', el('strong', {}, title), el('p', {}, text), ...actions);

/** @type {(...children: Child[]) => HTMLElement} */
export const note = (...children) => el('p', 'note', ...children);

/**
 * @param {unknown} error
 * @param {() => unknown} [retry]
 * @returns {HTMLElement}
 */
export function failed(error, retry) {
  if (!(error instanceof Failure)) reportError(error);
  else if (error.code === 'NOPERM') return empty('Not allowed', `The server says: ${error.message.replace('NOPERM ', '')}.`);
  else if (error.code === 'TOOLARGE') return empty('Too large to show', error.message);
  else if (error.code === 'GAP') return empty('History has a gap', error.message.replace('GAP h', 'H'));
  else if (error.code === 'BACKUPDOWN') {
    return empty('The backup cannot be read', error.message.replace('BACKUPDOWN h', 'H'), retry && button('Try again', retry));
  } else if (error.code === 'TOOOLD') {
    const horizon = horizonIn(error);
    const { incident, key, to } = place();
    const kept = to && to > horizon ? { from: horizon } : { from: null, to: null, end: null };
    return empty('History does not reach that far', `It starts at ${toSecond(horizon)}.`, incident && key === null
      ? button('Show what is kept', () => go(kept))
      : button('Go to the start', () => go({ at: horizon, version: null })));
  }
  return el('div', { class: 'state error', role: 'alert' },
    el('strong', {}, 'That did not work'), el('p', {}, messageOf(error)), retry && button('Try again', retry));
}

/**
 * Fills a pane with what build gives, or with why it failed. What the pane had stays, dimmed, until then.
 * @param {HTMLElement} pane
 * @param {AbortSignal} signal
 * @param {() => Promise<Child[]>} build
 * @returns {Promise<void>}
 */
export async function load(pane, signal, build) {
  if (!pane.firstChild || pane.querySelector(':scope > .error')) fill(pane, loading());
  pane.ariaBusy = 'true';
  /** @type {Child[]} */
  let content = [];
  try {
    content = await build();
  } catch (error) {
    if (!aborted(error)) content = [failed(error, () => load(pane, signal, build))];
  }
  if (signal.aborted) return;
  fill(pane, ...content);
  pane.ariaBusy = null;
}

/** @type {(text: string) => void} */
export function toast(text) {
  fill(byId('toast'), el('p', { animationend: () => fill(byId('toast')) }, text));
}
