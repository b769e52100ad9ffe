// A value as lines of text: the one form that is both shown and compared.

import { hex, identity, label, toBytes } from './bytes.js';
import { toSecond } from './format.js';

/** @typedef {import('./bytes.js').Bulk} Bulk */
/** @typedef {import('./values.js').Item} Item */
/**
 * @typedef {object} Line
 * @property {string} text
 * @property {string} [name] The field or member that it belongs to. Lines are equal if their names and texts are.
 * @property {string} [place] Its number, index or offset.
 * @property {boolean} [json]
 * @property {boolean} [remark] It is about the value, and no part of it.
 * @property {boolean} [continued] It is not the first line of its name.
 */

export const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s{}[\],:"]+/gs;
const MAX_INDENT = 40;
const MAX_PRETTY_LENGTH = 256 << 10;

/**
 * Lays out a JSON object or array. It moves only white space, so long numbers and repeated names survive.
 * @param {string} text
 * @returns {string[] | null} Null for any other text.
 */
function prettyJSON(text) {
  if (text.length > MAX_PRETTY_LENGTH || !/^\s*[{[]/.test(text)) return null;
  try {
    JSON.parse(text);
  } catch {
    return null;
  }
  const lines = [''];
  let depth = 0;
  /** @type {(step: number) => number} */
  const newLine = (step) => lines.push('  '.repeat(Math.min((depth += step), MAX_INDENT)));
  for (const [token] of text.matchAll(JSON_TOKEN)) {
    if (token === '}' || token === ']') newLine(-1);
    lines[lines.length - 1] += token === ':' ? ': ' : token;
    if (token === '{' || token === '[') newLine(1);
    else if (token === ',') newLine(0);
  }
  return lines;
}

/** @type {(bytes: Uint8Array) => Line[]} */
const hexLines = (bytes) => Array.from({ length: Math.ceil(bytes.length / 16) }, (_, i) => {
  const row = [...bytes.subarray(16 * i, 16 * i + 16)];
  const chars = row.map((b) => (b < 32 || b > 126 ? '.' : String.fromCharCode(b)));
  return { place: (16 * i).toString(16).padStart(4, '0'), text: `${row.map(hex).join(' ').padEnd(48)} ${chars.join('')}` };
});

/** @type {(text: Bulk) => boolean} */
export const isBinary = (text) => typeof text !== 'string' || text.includes('\0');

/** @type {(text: Bulk, binary: boolean) => Line[]} */
function stringLines(text, binary) {
  if (binary || typeof text !== 'string') return hexLines(toBytes(text));
  const pretty = prettyJSON(text);
  return (pretty ?? text.split('\n')).map((line, i) => ({ text: line, place: String(i + 1), json: pretty !== null }));
}

/** @type {(bulk: Bulk, first: {name?: string, place?: string}) => Line[]} */
function elementLines(bulk, first) {
  const pretty = typeof bulk === 'string' ? prettyJSON(bulk) : null;
  if (!pretty) return [{ ...first, text: label(bulk) }];
  return pretty.map((text, i) => (i ? { name: first.name, text, json: true, continued: true } : { ...first, text, json: true }));
}

/**
 * The server gives a score with 17 digits. This is the same double, as it was probably written.
 * @type {(score: string) => string}
 */
const shortest = (score) => (score.endsWith('inf') ? score : String(Number(score)));

/** @type {(items: Item[]) => Item[]} */
const byName = (items) => items.toSorted((a, b) => (identity(a.name) < identity(b.name) ? -1 : 1));

/**
 * @param {import('./values.js').Value} value
 * @param {boolean} [binary] Give a string in hexadecimal.
 * @returns {Line[]}
 */
export function linesOf({ type, text, items }, binary = isBinary(text)) {
  switch (type) {
    case 'string':
      return stringLines(text, binary);
    case 'hash':
      return byName(items).flatMap(({ name, values, expires }) => [
        ...elementLines(values[0], { name: label(name) }),
        ...(expires ? [{ name: label(name), text: `expires ${toSecond(expires)}`, continued: true, remark: true }] : []),
      ]);
    case 'set':
      return byName(items).map(({ name }) => ({ text: label(name) }));
    case 'zset':
      return items.map(({ name, values }) => ({ name: label(name), text: shortest(label(values[0])) }));
    case 'list':
      return items.flatMap(({ name, values }) => elementLines(values[0], { place: label(name) }));
    default:
      return items.flatMap(({ name, values }) => values.flatMap((field, i) =>
        i % 2 ? [] : [{ name: label(name), text: `${label(field)}: ${label(values[i + 1])}`, continued: i > 0 }]));
  }
}

/** @type {(change: Bulk[][]) => Line[]} */
export const commandLines = (change) => change.map((words) => ({
  text: words.map(label).map((word) => (/^[^"].* /.test(word) ? JSON.stringify(word) : word)).join(' '),
}));
