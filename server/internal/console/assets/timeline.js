// A key's versions, as a list: a window on its history that grows at either end.

import { linkTo } from './address.js';
import { aborted } from './api.js';
import { arrowKeys, button, el, fill, markCurrent, reconcile, setText } from './dom.js';
import { ago, exact, toSecond } from './format.js';
import { readHistory, writer } from './history.js';
import { server, withinHistory } from './server.js';
import { failed } from './states.js';
import { secondsBetween } from './time.js';

/** @typedef {import('./history.js').Entry} Entry */
/** @typedef {import('./api.js').Scope} Scope */

const MAX_ENTRIES = 500;

export class Timeline {
  /** @type {Entry[]} Consecutive versions, newest first. */
  entries = [];
  more = { newer: false, older: false };
  #loaded = false;
  #key;
  #scope;
  /** @type {Map<string, HTMLAnchorElement>} By time. */
  #rows = new Map();
  #list = el('div', 'rail');
  #ends = { newer: el('div', 'end'), older: el('div', 'end') };
  /** @type {Entry | undefined} */
  #current;
  /** @type {string | null} */
  #at = null;
  node = el('nav', { class: 'timeline', 'aria-label': 'Versions' }, this.#ends.newer, this.#list, this.#ends.older);

  /**
   * @param {import('./bytes.js').Bulk} key
   * @param {Scope} scope
   */
  constructor(key, scope) {
    this.#key = key;
    this.#scope = scope;
    arrowKeys(this.#list, (link) => link?.click());
  }

  /**
   * Finds the version that was the newest at a time, and has the one before it loaded too.
   * @param {string | null} time Null is the present.
   * @param {Scope} scope
   * @returns {Promise<{entry?: Entry, previous?: Entry}>}
   */
  async seek(time, scope) {
    const find = () => this.entries.findIndex((entry) => time === null || entry.time <= time);
    const i = find();
    const tooOld = time !== null && withinHistory(time) !== time; // for the server to say
    const outside = tooOld || (i === 0 && this.more.newer) || (i < 0 && this.more.older);
    if (!this.#loaded || (outside && this.entries[i]?.time !== time)) {
      const older = await readHistory(this.#key, 'older', time, scope);
      const newer = time === null ? { entries: [], more: false } : await readHistory(this.#key, 'newer', `(${time}`, scope);
      this.entries = [...newer.entries.reverse(), ...older.entries];
      this.more = { newer: newer.more, older: older.more };
      this.#loaded = true;
    }
    if (find() === this.entries.length - 1 && this.more.older) await this.extend('older', scope);
    const found = find();
    return found < 0 ? {} : { entry: this.entries[found], previous: this.entries[found + 1] };
  }

  /** @returns {Entry | undefined} The version that was last drawn as chosen. */
  get current() {
    return this.#current;
  }

  /**
   * Notes that the key has changed.
   * @param {boolean} reload Read the window again at the next seek, and not only what is newer.
   * @returns {Promise<void>}
   */
  async refresh(reload) {
    if (reload || this.entries.length === 0) this.#loaded = false;
    else if (!this.more.newer) await this.extend('newer', this.#scope);
  }

  /**
   * @param {'older' | 'newer'} direction
   * @param {Scope} scope
   * @returns {Promise<void>}
   */
  async extend(direction, scope) {
    const edge = () => this.entries.at(direction === 'older' ? -1 : 0)?.time;
    const from = edge();
    const page = await readHistory(this.#key, direction, `(${withinHistory(from ?? '')}`, scope);
    if (from !== edge()) return;
    const all = direction === 'older' ? [...this.entries, ...page.entries] : [...page.entries.reverse(), ...this.entries];
    this.entries = direction === 'older' ? all.slice(-MAX_ENTRIES) : all.slice(0, MAX_ENTRIES);
    this.more[direction] = page.more;
    if (all.length > MAX_ENTRIES) this.more[direction === 'older' ? 'newer' : 'older'] = true;
  }

  /**
   * @param {Entry | undefined} current
   * @param {string | null} at Versions after this time are dimmed.
   * @returns {void}
   */
  draw(current, at) {
    const moved = current?.time !== this.#current?.time;
    [this.#current, this.#at] = [current, at];
    this.#rows = new Map(this.entries.map((entry) => [entry.time, this.#rows.get(entry.time) ?? drawEntry(entry)]));
    for (const [time, row] of this.#rows) row.classList.toggle('later', at !== null && time > at);
    reconcile(this.#list, [...this.#rows.values()]);
    const row = current && this.#rows.get(current.time);
    markCurrent(this.#list, row);
    fill(this.#ends.newer, this.more.newer && this.#moreButton('newer'));
    const start = server.horizon && el('p', {}, `History starts ${toSecond(server.horizon)}`);
    fill(this.#ends.older, this.more.older ? this.#moreButton('older') : start);
    this.tick();
    if (row && moved) {
      const [inner, outer] = [row.getBoundingClientRect(), this.node.getBoundingClientRect()];
      const offCentre = (inner.top + inner.bottom - outer.top - outer.bottom) / 2;
      if (inner.top < outer.top || inner.bottom > outer.bottom) this.node.scrollTop += offCentre;
    }
  }

  /** @returns {void} */
  tick() {
    const { now } = server;
    for (const age of this.#list.querySelectorAll('time')) setText(age, ago(secondsBetween(age.dateTime, now)));
  }

  /**
   * Chooses the next version in that direction.
   * @param {'older' | 'newer'} direction
   * @returns {Promise<void>}
   */
  async step(direction) {
    const next = () => {
      const i = this.#current ? this.entries.findIndex((entry) => entry.time === this.#current?.time) : this.entries.length;
      return this.#rows.get(this.entries[i + (direction === 'older' ? 1 : -1)]?.time);
    };
    if (!next() && this.more[direction]) await this.#showMore(direction);
    if (this.#list.contains(document.activeElement)) next()?.focus();
    next()?.click();
  }

  /** @type {(direction: 'older' | 'newer') => HTMLElement} */
  #moreButton = (direction) => button(`Show ${direction} versions`, () => this.#showMore(direction), 'quiet');

  /** @type {(direction: 'older' | 'newer') => Promise<void>} */
  #showMore = async (direction) => {
    const edge = this.#list.children[direction === 'older' ? this.#list.children.length - 1 : 0];
    try {
      await this.extend(direction, this.#scope);
      this.draw(this.#current, this.#at);
      if (edge instanceof HTMLElement) edge.focus();
    } catch (error) {
      if (!aborted(error)) fill(this.#ends[direction], failed(error, () => this.#showMore(direction)));
    }
  };
}

/** @type {(entry: Entry) => HTMLAnchorElement} */
const drawEntry = (entry) => linkTo(
  el('a', { class: entry.deleted === '1' ? 'deleted' : '', title: exact(entry.time) },
    el('b', {}, `v${entry.version}`), el('span', 'command', entry.command), el('time', { datetime: entry.time }),
    el('span', 'who', writer(entry))),
  { version: withinHistory(entry.time) });
