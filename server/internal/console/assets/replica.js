// What takes the place of the write controls on a replica: the command that writes to its primary.

import { hex, INVISIBLE, toBytes } from './bytes.js';
import { button, el } from './dom.js';
import { span } from './format.js';
import { server } from './server.js';
import { toast } from './states.js';

/** @typedef {import('./bytes.js').Bulk} Bulk */

/** @type {() => boolean} A cluster's followers have the same role, but their primary is a Yore with a console. */
export const isReplica = () => server.info.role === 'slave' && server.info.cluster_enabled !== '1';

/** @type {(host: string | undefined, port: string | undefined) => string} */
const hostPort = (host = '', port = '') => `${/^[^[].*:|^:/.test(host) ? `[${host}]` : host}:${port}`;

/** @type {() => string} */
export const primary = () => hostPort(server.info.master_host, server.info.master_port);

/** @type {() => string} What is wrong with a replica's link, or nothing. */
export function linkTrouble() {
  const { master_link_status: status, master_sync_in_progress: copying, master_link_down_since_seconds: down } = server.info;
  if (!isReplica() || status === 'up') return '';
  if (copying === '1') return `Taking a full copy from ${primary()}.`;
  return `The link to ${primary()} ${Number(down) > 0 ? `has been down for ${span(Number(down))}` : 'is down'}, so its latest writes are missing.`;
}

/**
 * Quotes a word for a shell. Bytes that cannot be shown take the form $'\xff', which bash and zsh read.
 * @param {Bulk} word
 * @returns {string}
 */
function shellWord(word) {
  if (typeof word !== 'string' || INVISIBLE.test(word)) return `$'${Array.from(toBytes(word), (byte) => `\\x${hex(byte)}`).join('')}'`;
  return /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** @type {() => string} */
function ownURL() {
  const { tcp_port: port } = server.info;
  return `redis://${hostPort(location.hostname, port)}`;
}

/**
 * @param {Bulk[]} words A subcommand of yore, and its flags.
 * @returns {HTMLElement}
 */
function commandToRun(words) {
  const code = el('code', {}, ['yore', ...words, '--to', `redis://${primary()}`].map(shellWord).join(' '));
  // A page that is not served over HTTPS has no clipboard.
  const copy = () => (getSelection()?.selectAllChildren(code), navigator.clipboard?.writeText(code.textContent ?? '').then(() => toast('Copied.')));
  return el('div', 'to-run',
    el('p', {}, 'This Yore is a replica, and takes no writes. This command makes the change on its primary, after asking:'),
    el('div', {}, code, button(navigator.clipboard ? 'Copy' : 'Select', copy)),
    el('p', 'muted', 'It is not atomic there. Add to each URL the password that its server needs, and use rediss:// for TLS.'));
}

/** @type {(db: number, time: string, match: Bulk) => HTMLElement} */
export const rewindToRun = (db, time, match) => commandToRun(['rewind', '--at', time, '--match', match, '--db', String(db), '--from', ownURL()]);

/**
 * @param {number} db
 * @param {import('./api.js').Args} args Those of UNDO: two times, and then each option with its value.
 * @returns {HTMLElement}
 */
export function undoToRun(db, [from, to, ...options]) {
  const flags = options.map((word, i) => (i % 2 ? word : `--${String(word).toLowerCase().replace('onconflict', 'on-conflict')}`));
  return commandToRun(/** @type {Bulk[]} */ (['undo', '--from', from, '--to', to, ...flags, '--db', String(db), '--url', ownURL()]));
}
