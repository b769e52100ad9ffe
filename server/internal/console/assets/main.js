// Connects, then keeps the page in step with the address and the server.
//
//   address.js          what is on screen; every part below follows it
//   server.js, feed.js  what the server is doing, polled from here
//   header, timebar, keylist; then keyview (timeline, version), or charts, cluster and changes
//   incident.js: selection, activity (stacked), undo and windowdiff
//   backup.js           what the top bar says about the backup
//   replica.js          the commands that a replica shows in place of rewind, revert and undo
//   history.js, values.js → lines.js → diff.js → code.js   from a reply to rows on the page

import { address, go, place } from './address.js';
import { failedWith, session, signedIn, signOut } from './api.js';
import { identity, label } from './bytes.js';
import { changes } from './changes.js';
import { charts } from './charts.js';
import { shards } from './cluster.js';
import { byId, el, fill, Latest, setText } from './dom.js';
import { follow, pollFeed } from './feed.js';
import { clip, span } from './format.js';
import { startHeader, startTheme } from './header.js';
import { incidentView } from './incident.js';
import { listKeys, startKeyList } from './keylist.js';
import { KeyView } from './keyview.js';
import { connect, poll, server } from './server.js';
import { startShortcuts } from './shortcuts.js';
import { showSignIn } from './signin.js';
import { failed, toast } from './states.js';
import { parseTime } from './time.js';
import { startTimebar } from './timebar.js';

const POLL_MILLIS = 1000;
const TIME_FIELDS = /** @type {const} */ (['at', 'version', 'end', 'from', 'to']);

const view = new Latest();
let viewing = '';
let following = 0;

/** @type {(signal: AbortSignal) => HTMLElement} */
function overview(signal) {
  const about = el('span', 'muted');
  const draw = () => {
    const { yore_version: version, uptime_in_seconds: uptime } = server.info;
    if (version) setText(about, `Yore ${version}, up for ${span(Number(uptime))}`);
  };
  server.addEventListener('poll', draw, { signal });
  draw();
  return el('div', 'overview', el('header', {}, el('h1', {}, 'Overview'), about), charts(signal), shards(signal), changes(signal));
}

/** @returns {void} */
function route() {
  const { db, key, at, incident } = place();
  const wanted = JSON.stringify([db, key === null ? [at, incident] : identity(key)]);
  if (wanted === viewing) return;
  viewing = wanted;
  if (db !== following) follow((following = db));
  const signal = view.next();
  const main = byId('main');
  const focused = main.contains(document.activeElement);
  const inIncident = incident && key === null;
  if (key !== null) fill(main, new KeyView(key, { db, signal }).node);
  else fill(main, incident ? incidentView(signal) : overview(signal));
  if (focused) main.focus();
  byId('app').classList.toggle('has-key', key !== null);
  byId('app').classList.toggle('has-incident', inIncident);
  byId('incident').ariaCurrent = inIncident ? 'page' : null;
  document.title = inIncident ? 'Incident · Yore' : key === null ? 'Yore' : `${clip(label(key), 60)} · Yore`;
}

/**
 * Pins the times of an address that was typed, such as at=-5m, before any other part reads them.
 * @param {Event} [event]
 * @returns {void}
 */
function pinTimes(event) {
  const typed = place();
  const { now, noPast } = server;
  const pinned = Object.fromEntries(TIME_FIELDS.map((name) => [name, noPast ? null : parseTime(typed[name] ?? '', now)]));
  if (pinned.from && (!typed.to || typed.to === 'now')) pinned.to = now;
  if (TIME_FIELDS.every((name) => pinned[name] === typed[name])) return;
  event?.stopImmediatePropagation();
  if (TIME_FIELDS.some((name) => typed[name] && !pinned[name])) toast(noPast || 'The time in the address is not valid, and was left out.');
  go(pinned, { replace: true });
}

/** @type {(options: Parameters<typeof showSignIn>[1]) => void} */
function askToSignIn(options) {
  if (document.querySelector('.signin')) return;
  view.next();
  for (const dialog of document.querySelectorAll('dialog')) dialog.close();
  byId('app').hidden = true;
  byId('gate').hidden = false;
  showSignIn(byId('gate'), options);
}

/** @returns {Promise<void>} */
async function start() {
  try {
    await connect();
  } catch (error) {
    if (!failedWith(error, 'UNAUTHORIZED')) fill(byId('gate'), failed(error, start));
    return;
  }
  await follow((following = place().db));
  pinTimes();
  address.addEventListener('move', pinTimes);
  address.addEventListener('move', route);
  server.addEventListener('recover', () => ((viewing = ''), route(), listKeys()));
  byId('gate').hidden = true;
  byId('app').hidden = false;
  startHeader(() => askToSignIn({ optional: true }));
  startTimebar();
  startKeyList();
  startShortcuts();
  route();
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLIS));
    if (byId('app').hidden) return;
    if (!document.hidden) await Promise.all([poll(), pollFeed()]);
  }
}

session.addEventListener('unauthorized', () => {
  const problem = signedIn() ? 'The server no longer accepts that user and password.' : undefined;
  signOut();
  askToSignIn({ problem });
});
startTheme();
start();
