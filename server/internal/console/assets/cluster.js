// The shards of a cluster. A console speaks only to its own node, and links to the others.

import { address, href } from './address.js';
import { command, failedWith } from './api.js';
import { el } from './dom.js';
import { clip, plural } from './format.js';
import { server } from './server.js';
import { empty, load } from './states.js';

/**
 * @typedef {{id: string, endpoint: string, ip: string, role: string, health: string} & Ports} Member
 * @typedef {{port?: string, 'tls-port'?: string, 'http-port'?: string}} Ports
 */
/** @typedef {{slots: string[], nodes: Member[]}} Shard */
/** @typedef {{slot: number, leader: Member | undefined, mine: boolean}} Owner */
/** @typedef {import('./api.js').Scope} Scope */

const REFRESH_POLLS = 5;

/** Set once a user without INFO has found that CLUSTER is of no use. */
let refused = false;

/**
 * @param {Scope} scope
 * @returns {Promise<{shards: Shard[], me: unknown} | null>} Null outside a cluster, or for a user who may not ask.
 */
async function readCluster(scope) {
  if (refused || server.info.cluster_enabled === '0') return null;
  try {
    const shards = /** @type {Shard[]} */ (await command(['CLUSTER', 'SHARDS'], scope));
    return { shards, me: await command(['CLUSTER', 'MYID'], scope) };
  } catch (error) {
    refused = failedWith(error, 'NOPERM') || (failedWith(error, 'ERR') && !server.mayInfo);
    if (refused) return null;
    throw error;
  }
}

/** @type {(shard: Shard) => number[][]} */
const ranges = ({ slots }) => slots.flatMap((first, i) => (i % 2 ? [] : [[Number(first), Number(slots[i + 1])]]));

/** @type {(node: Member) => string} */
function hostOf({ endpoint, ip }) {
  const host = (endpoint !== '?' && endpoint) || ip || location.hostname;
  return /^[\da-f]*:/i.test(host) ? `[${host}]` : host;
}

/** @type {(node: Member) => string} */
const nameOf = (node) => `${hostOf(node)}:${node.port ?? node['tls-port']}`;

/**
 * @param {Member} node
 * @returns {string | null} The present view on that node, if it serves HTTP.
 */
function consoleOf(node) {
  const url = `${location.protocol}//${hostOf(node)}:${node['http-port']}/${href({})}`;
  return node['http-port'] && URL.canParse(url) ? url : null;
}

/**
 * @param {import('./bytes.js').Bulk} key
 * @param {Scope} scope
 * @returns {Promise<Owner | null>} Null outside a cluster.
 */
export async function ownerOf(key, scope) {
  const cluster = await readCluster(scope);
  if (!cluster) return null;
  const slot = Number(await command(['CLUSTER', 'KEYSLOT', key], scope));
  const nodes = cluster.shards.find((shard) => ranges(shard).some(([first, last]) => first <= slot && slot <= last))?.nodes ?? [];
  return { slot, leader: nodes.find((node) => node.role === 'master'), mine: nodes.some((node) => node.id === cluster.me) };
}

/**
 * @param {Owner} owner
 * @returns {HTMLElement}
 */
export function elsewhere({ slot, leader, mine }) {
  if (!leader) return empty('No node answers for this key', `Slot ${slot} has no leader at the moment.`);
  const url = consoleOf(leader);
  return empty(mine ? 'This shard’s leader answers for this key' : 'This key is on another shard',
    `Slot ${slot} belongs to ${nameOf(leader)}${url ? '' : ', which runs without --http-port'}.`,
    url && el('a', { class: 'button primary', href: url }, 'Open it there'));
}

/** @type {(shard: Shard, me: unknown) => HTMLElement} */
function drawShard(shard, me) {
  const slots = ranges(shard);
  const total = slots.reduce((sum, [first, last]) => sum + last - first + 1, 0);
  const listed = clip(slots.map(([first, last]) => (first === last ? first : `${first}–${last}`)).join(', '), 60);
  return el('div', 'shard',
    el('p', {}, el('b', {}, plural(total, 'slot')), ' ', el('span', 'muted', listed)),
    ...shard.nodes.map((node) => {
      const url = node.id === me ? null : consoleOf(node);
      return el('p', 'node', url ? el('a', { href: url }, nameOf(node)) : el('span', {}, nameOf(node)),
        el('span', 'muted', node.id === me ? `${node.role}, this node` : node.role),
        el('span', node.health === 'online' ? 'chip latest' : 'chip gone', node.health));
    }));
}

/**
 * @param {AbortSignal} signal
 * @returns {HTMLElement} Empty outside a cluster.
 */
export function shards(signal) {
  const panel = el('section', { class: 'panel shards', hidden: server.info.cluster_enabled !== '1' });
  let polls = 0;
  const draw = () => panel.contains(document.activeElement) || load(panel, signal, async () => {
    const cluster = await readCluster({ signal });
    panel.hidden = !cluster;
    return cluster ? [
      el('header', {}, el('h2', {}, 'Shards'), el('span', 'muted', 'Keys, changes, rewinds and undos here are those of this node’s shard.')),
      el('div', 'grid', ...cluster.shards.map((shard) => drawShard(shard, cluster.me))),
    ] : [];
  });
  server.addEventListener('poll', () => ++polls % REFRESH_POLLS || panel.hidden || draw(), { signal });
  address.addEventListener('move', () => panel.hidden || draw(), { signal }); // the links carry the address
  draw();
  return panel;
}
