// One key: its state, its timeline, and the version that is chosen there.

import { address, go, href, linkTo, place } from './address.js';
import { aborted, command, failedWith } from './api.js';
import { label, same } from './bytes.js';
import { elsewhere, ownerOf } from './cluster.js';
import { button, el, fill, Latest } from './dom.js';
import { feed } from './feed.js';
import { clip, exact, span, toSecond } from './format.js';
import { goneAt } from './history.js';
import { confirmRevert } from './revert.js';
import { server } from './server.js';
import { shortcut } from './shortcuts.js';
import { extent, showChange, showValue } from './show.js';
import { empty, load, note, toast } from './states.js';
import { secondsBetween } from './time.js';
import { markVersions } from './timebar.js';
import { Timeline, writer } from './timeline.js';
import { readValue, readVersion } from './values.js';

/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./history.js').Entry} Entry */
/** @typedef {{db: number, signal: AbortSignal}} Scope */

export class KeyView {
  #key;
  #db;
  #timeline;
  #work = new Latest();
  #facts = el('div', 'facts');
  #detail = el('section', { class: 'detail', 'aria-label': 'Version' });
  /** What the detail shows, so that a change of something else leaves it as it is. */
  #shown = '';
  /** The key changed while the detail was loading. */
  #stale = false;
  node;

  /**
   * @param {import('./bytes.js').Bulk} key
   * @param {Scope} scope Its signal closes the view.
   */
  constructor(key, scope) {
    const { db, signal } = scope;
    this.#key = key;
    this.#db = db;
    this.#timeline = new Timeline(key, scope);
    this.#timeline.node.hidden = true;
    this.node = el('article', 'key',
      el('header', {},
        linkTo(el('a', { class: 'back', 'data-key': 'o' }, '← Overview'), { key: null, version: null }),
        el('h1', 'mono', clip(label(key), 500)), this.#facts,
        el('div', 'actions', Boolean(feed.error) && button('Refresh', () => this.#refresh(true)), button('Copy link', () => this.#copyLink()))),
      this.#timeline.node, this.#detail);

    signal.addEventListener('abort', () => (this.#work.next(), markVersions([])));
    address.addEventListener('move', () => this.#shown === this.#wanted() || this.#show(), { signal });
    server.addEventListener('poll', () => (this.#timeline.tick(), this.#stale && this.#refresh(false)), { signal });
    feed.subscribe(({ changes, skipped }) => {
      const mine = changes.filter((change) => change.key === null || same(change.key, key));
      // These alter versions that are loaded already, or add none.
      const reload = mine.some((change) => ['forget', 'evicted', 'expired'].includes(change.command));
      if (skipped || mine.length > 0) this.#refresh(reload);
    }, signal);
    shortcut('[', () => this.#timeline.step('older'), signal);
    shortcut(']', () => this.#timeline.step('newer'), signal);
    this.#show();
  }

  /** @returns {string} */
  #wanted() {
    const { at, version, whole } = place();
    return JSON.stringify([at, version, whole]);
  }

  /**
   * @param {boolean} reload
   * @returns {Promise<void>}
   */
  async #refresh(reload) {
    this.#stale = this.#detail.ariaBusy === 'true' && !reload;
    if (this.#stale) return;
    const { at, version } = place();
    const timeline = this.#timeline;
    const newest = timeline.entries[0]?.time;
    const following = (version ?? at) === null;
    try {
      await timeline.refresh(reload);
    } catch (error) {
      if (aborted(error)) return;
      await timeline.refresh((reload = true));
    }
    if (reload || !newest || (following && newest !== timeline.entries[0]?.time)) this.#show();
    else this.#drawTimeline(timeline.entries.find((entry) => entry.time <= (place().version ?? place().at ?? entry.time)));
  }

  /** @type {(current: Entry | undefined) => void} */
  #drawTimeline = (current) => {
    const timeline = this.#timeline;
    timeline.node.hidden = timeline.entries.length === 0;
    timeline.draw(current, place().at);
    markVersions(timeline.entries);
  };

  /** @returns {Promise<void>} */
  async #show() {
    const scope = { db: this.#db, signal: this.#work.next() };
    const focused = this.#detail.contains(document.activeElement);
    this.#shown = this.#wanted();
    await load(this.#detail, scope.signal, async () => {
      const owner = await ownerOf(this.#key, scope);
      if (owner && !owner.mine) return [elsewhere(owner)];
      try {
        return await this.#build(scope);
      } catch (error) {
        if (!aborted(error)) fill(this.#facts);
        if (owner && failedWith(error, 'MOVED')) return [elsewhere(owner)];
        throw error;
      }
    });
    if (focused && !scope.signal.aborted) this.#detail.querySelector(/** @type {'a'} */ ('.tabs [aria-current]'))?.focus();
  }

  /** @type {(scope: Scope) => Promise<Child[]>} */
  #build = async (scope) => {
    const { at, version } = place();
    const time = version ?? at;
    if (server.noPast) return this.#buildPlain(null, scope);
    let found;
    try {
      found = await this.#timeline.seek(time, scope);
    } catch (error) {
      if (failedWith(error, 'NOPERM')) return this.#buildPlain(time, scope);
      throw error;
    }
    this.#drawTimeline(found.entry);
    if (found.entry) return this.#buildVersion(found.entry, found.previous, scope);
    if (time === null || this.#timeline.entries.length === 0) return this.#buildPlain(time, scope);
    fill(this.#facts, el('span', 'chip gone', 'absent'));
    return [empty('Not there yet', `The key did not exist at ${exact(time)}. Its later versions are on the timeline.`)];
  };

  /**
   * Shows a key for which there are no versions to be had.
   * @type {(at: string | null, scope: Scope) => Promise<Child[]>}
   */
  #buildPlain = async (at, scope) => {
    const value = await readValue(this.#key, at, scope);
    if (value.type === 'none') {
      fill(this.#facts);
      return [empty('No such key', server.noPast ? 'Nothing has this name in this database.' : 'Nothing has this name in this database, and no history of it is to be had.')];
    }
    const ttl = at ? -1 : Number(await command(['TTL', this.#key], scope).catch(() => -1));
    fill(this.#facts, el('span', 'chip', value.type), el('span', {}, extent(value)), ttl >= 0 && el('span', {}, `expires in ${span(ttl)}`));
    return [el('div', 'panel', !server.noPast && note('No versions: this key is excluded from history, or this user may not list them.'), ...showValue(value, scope.signal))];
  };

  /** @type {(entry: Entry, previous: Entry | undefined, scope: Scope) => Promise<Child[]>} */
  #buildVersion = async (entry, previous, scope) => {
    const key = this.#key;
    const { at, version, whole } = place();
    const newest = entry === this.#timeline.entries[0] && !this.#timeline.more.newer;
    const gone = goneAt(entry, newest && (version || !at) ? server.now : (version ?? at ?? entry.time));
    const lapsed = previous && goneAt(previous, entry.time);
    const value = await readVersion(key, entry, scope);
    const first = entry.command === 'snapshot';
    const body = whole || first ? showValue(value, scope.signal) : await showChange(key, previous && !lapsed ? previous : null, entry, value, scope);
    scope.signal.throwIfAborted();

    fill(this.#facts,
      value.type !== 'none' && el('span', 'chip', value.type), gone && el('span', 'chip gone', gone), value.type !== 'none' && el('span', {}, extent(value)),
      !gone && entry.expires_at && el('span', { title: exact(entry.expires_at) }, `expires ${toSecond(entry.expires_at)}`));
    /** @type {(text: string, showsValue: boolean) => HTMLElement} */
    const tab = (text, showsValue) => linkTo(el('a', showsValue === whole ? { 'aria-current': 'true' } : { 'data-key': 'd' }, text), { whole: showsValue });
    const restorable = !newest || (gone && gone !== 'deleted');
    const revert = () => confirmRevert(key, entry, value, this.#db).then((done) => done && this.#refresh(false));
    return [
      el('header', {},
        el('div', {},
          el('h2', {}, `Version ${entry.version}`, newest && el('span', 'chip latest', 'latest')),
          el('p', 'muted', el('code', {}, entry.command.toUpperCase()), first ? ', ' : ' by ', el('b', {}, writer(entry)), ' ', el('time', { datetime: entry.time }, `at ${exact(entry.time)}`))),
        el('div', 'actions',
          version && linkTo(el('a', 'button', newest ? 'Follow the latest' : 'Browse all keys as of then'), { at: newest ? null : latestOf(entry.time), version: null }),
          restorable && el('button', { class: 'primary', 'data-key': 'r', click: revert }, `Revert to v${entry.version}…`),
          gone === 'deleted' && newest && previous?.deleted === '0' && linkTo(el('a', 'button primary', `See v${previous.version} to restore it`), { version: previous.time }))),
      el('div', 'panel',
        !first && el('nav', { class: 'tabs', 'aria-label': 'Show' }, tab(previous ? `Diff from v${previous.version}` : 'Diff', false), tab('Value', true)),
        gone === 'expired' && note(`It expired at ${toSecond(entry.expires_at ?? '')}.`),
        gone === 'evicted' && note(`It was evicted at ${toSecond(entry.evicted_at ?? '')}.`),
        !whole && previous && (lapsed ? lapsed !== 'deleted' && note(`Version ${previous.version} was gone by then: ${lapsed}.`) : deadlineNote(previous, entry)),
        ...body),
    ];
  };

  /**
   * The link names the version on show, so that it shows the same after later writes.
   * @returns {Promise<void>}
   */
  async #copyLink() {
    const { at, version } = place();
    const pinned = { version: version ?? (at ? null : this.#timeline.entries[0]?.time ?? null) };
    try {
      await navigator.clipboard.writeText(new URL(href(pinned), location.href).href);
      toast('Link copied.');
    } catch {
      go(pinned, { replace: true });
      toast('The browser keeps its clipboard from this page: copy the link from the address bar.');
    }
  }
}

/**
 * A time, or the horizon if that is later.
 * @type {(time: string) => string}
 */
const latestOf = (time) => (server.horizon && server.horizon > time ? server.horizon : time);

/** @type {(previous: Entry, entry: Entry) => Child} */
function deadlineNote(previous, entry) {
  if (entry.deleted === '1' || entry.partial || previous.partial || previous.expires_at === entry.expires_at) return null;
  return note(entry.expires_at ? `The TTL was set to ${span(Math.round(secondsBetween(entry.time, entry.expires_at)))}.` : 'The TTL was removed.');
}
