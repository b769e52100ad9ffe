// One key: its state, its timeline, and the version that is chosen there.

import { address, go, href, linkTo, place } from './address.js';
import { aborted, command, failedWith, messageOf } from './api.js';
import { label, same } from './bytes.js';
import { elsewhere, ownerOf } from './cluster.js';
import { button, el, fill, Latest } from './dom.js';
import { feed } from './feed.js';
import { clip, exact, span } from './format.js';
import { goneAt, isOutOfReach } from './history.js';
import { confirmRevert } from './revert.js';
import { server, withinHistory } from './server.js';
import { shortcut } from './shortcuts.js';
import { extent, showValue } from './show.js';
import { empty, load, note, toast } from './states.js';
import { markVersions } from './timebar.js';
import { Timeline } from './timeline.js';
import { readValue, readVersion } from './values.js';
import { versionBody, versionFacts, versionHeader } from './version.js';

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
  /** @type {string | undefined} When the version on show will expire. */
  #deadline;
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
        linkTo(el('a', { class: 'back', 'data-key': 'o' }, place().incident ? '← Incident' : '← Overview'), { key: null, version: null }),
        el('div', 'title', el('h1', 'mono', clip(label(key), 500)), this.#facts),
        el('div', 'actions',
          Boolean(feed.error) && button('Refresh', () => this.#refresh(true)),
          button('Copy link', () => this.#copyLink()))),
      this.#timeline.node, this.#detail);

    signal.addEventListener('abort', () => (this.#work.next(), markVersions([])));
    address.addEventListener('move', () => this.#shown === this.#wanted() || this.#show(), { signal });
    server.addEventListener('poll', () => this.#tick(), { signal });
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

  /** @returns {void} */
  #tick() {
    this.#timeline.tick();
    if (this.#stale) this.#refresh(false);
    else if (this.#deadline && this.#deadline <= server.now) this.#show();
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
    const timeline = this.#timeline;
    const newest = timeline.entries[0]?.time;
    const showsNewest = timeline.current?.time === newest;
    try {
      await timeline.refresh(reload);
    } catch (error) {
      if (aborted(error)) return;
      await timeline.refresh((reload = true));
    }
    if (reload || !newest || (showsNewest && newest !== timeline.entries[0]?.time)) this.#show();
    else this.#drawTimeline(timeline.current);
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
    this.#deadline = undefined;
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
      if (isOutOfReach(error) && time === null) return this.#buildPlain(null, scope, `No versions: ${messageOf(error).replace(/^\S+ /, '')}.`);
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
   * @type {(at: string | null, scope: Scope, reason?: string) => Promise<Child[]>}
   */
  #buildPlain = async (at, scope, reason) => {
    const value = await readValue(this.#key, at, scope);
    if (value.type === 'none') {
      fill(this.#facts);
      return [empty('No such key', `This database has no key of this name${server.noPast || reason ? '' : ', and shows no history of one'}.`)];
    }
    const ttl = at ? -1 : Number(await command(['TTL', this.#key], scope).catch(() => -1));
    fill(this.#facts, el('span', 'chip', value.type), el('span', {}, extent(value)), ttl >= 0 && el('span', {}, `expires in ${span(ttl)}`));
    const why = !server.noPast && note(reason ?? 'No versions: this key is excluded from history, or this user may not list them.');
    return [el('div', 'panel', why, ...showValue(value, scope.signal))];
  };

  /** @type {(entry: Entry, previous: Entry | undefined, scope: Scope) => Promise<Child[]>} */
  #buildVersion = async (entry, previous, scope) => {
    const key = this.#key;
    const { at, version } = place();
    const newest = entry === this.#timeline.entries[0] && !this.#timeline.more.newer;
    const present = newest && (version !== null || at === null);
    const gone = goneAt(entry, present ? server.now : (version ?? at ?? entry.time));
    const value = await readVersion(key, entry, scope);
    const shown = { key, entry, previous, value, newest, gone };
    const body = await versionBody(shown, scope);
    scope.signal.throwIfAborted();
    if (present && !gone) this.#deadline = entry.expires_at;
    fill(this.#facts, ...versionFacts(shown));
    const revert = async () => (await confirmRevert(key, entry, value, this.#db)) && this.#refresh(true);
    return [versionHeader(shown, revert), body];
  };

  /**
   * The link names the version on show, so that it shows the same after later writes.
   * @returns {Promise<void>}
   */
  async #copyLink() {
    const { at, version } = place();
    const { current } = this.#timeline;
    const pinned = version || at || !current ? {} : { version: withinHistory(current.time) };
    try {
      await navigator.clipboard.writeText(new URL(href(pinned), location.href).href);
      toast('Link copied.');
    } catch {
      go(pinned, { replace: true });
      toast('This page may not use the clipboard. Copy the link from the address bar.');
    }
  }
}
