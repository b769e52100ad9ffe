// Drawing lines and diffs, a bounded number of rows at a time.

import { escapeChar, INVISIBLE } from './bytes.js';
import { button, el } from './dom.js';
import { clip, count, plural } from './format.js';
import { JSON_TOKEN } from './lines.js';

/** @typedef {import('./diff.js').Row} Row */
/** @typedef {Row | Row[]} Block A row, or a run of unchanged rows that is folded away. */

const BATCH = 400;
const CONTEXT = 8;
const MAX_TEXT = 2000;
const HIDDEN = new RegExp(`((?!\t)${INVISIBLE.source})`, 'u');

/** @type {(text: string) => (Node | string)[]} */
const visible = (text) => text.split(HIDDEN).map((part, i) => (i % 2 ? el('span', 'escape', escapeChar(part)) : part));

/**
 * Cuts a line into stretches that each have one colour, and lie inside or outside of its span.
 * @param {Row} row
 * @returns {Node[]}
 */
function drawText({ line: { text, json }, span: [from, to] = [0, 0] }) {
  const start = from > MAX_TEXT / 2 ? from - 100 : 0; // the difference stays in view
  const end = Math.min(text.length, start + MAX_TEXT);
  const tokens = (json ? [...text.matchAll(JSON_TOKEN)] : []).map(({ 0: token, index = 0 }) => {
    const kind = text[index + token.length] === ':' ? 'name' : token[0] === '"' ? 'string' : /^[\w-]/.test(token) ? 'literal' : '';
    return { from: index, to: index + token.length, kind };
  });
  const cuts = [...new Set([start, end, from, to, ...tokens.flatMap((token) => [token.from, token.to])])]
    .filter((cut) => cut >= start && cut <= end).sort((a, b) => a - b);
  const parts = cuts.slice(0, -1).map((cut, i) => {
    const kind = tokens.find((token) => token.from <= cut && cut < token.to)?.kind;
    return el(from <= cut && cut < to ? 'mark' : 'span', kind ? `json-${kind}` : '', ...visible(text.slice(cut, cuts[i + 1])));
  });
  if (start > 0) parts.unshift(el('span', 'cut', `${plural(start, 'character')} …`));
  if (end < text.length) parts.push(rest(text.slice(end)));
  return parts;
}

/** @type {(text: string) => HTMLElement} */
function rest(text) {
  const step = 10 * MAX_TEXT;
  const more = button(`… ${count(text.length)} more characters`, () =>
    more.replaceWith(el('span', {}, ...visible(text.slice(0, step)), text.length > step && rest(text.slice(step)))), 'cut');
  return more;
}

/** @type {(row: Row) => HTMLElement} */
function drawRow(row) {
  const { place, name, continued, remark } = row.line;
  return el('tr', row.sign === '+' ? 'added' : row.sign === '-' ? 'removed' : '',
    el('td', 'place', place), el('td', 'sign', row.sign === '-' ? '−' : row.sign),
    name !== undefined && el('th', { scope: 'row', class: continued && !row.sign ? 'continued' : '' }, el('span', {}, clip(name, 200))),
    el('td', { class: remark ? 'text muted' : 'text', colspan: name === undefined && '2' }, ...drawText(row)));
}

/** @type {(text: string, blocks: Block[]) => HTMLElement} */
function drawFold(text, blocks) {
  const fold = el('tr', 'fold', el('td', { colspan: '4' }, button(text, () => {
    const rows = drawBlocks(blocks);
    fold.replaceWith(...rows);
    rows[0].tabIndex = -1;
    rows[0].focus({ preventScroll: true });
  })));
  return fold;
}

/** @type {(blocks: Block[]) => HTMLElement[]} */
function drawBlocks(blocks) {
  const rows = blocks.slice(0, BATCH)
    .map((block) => (Array.isArray(block) ? drawFold(plural(block.length, 'unchanged line'), block) : drawRow(block)));
  const later = blocks.slice(BATCH);
  return later.length ? [...rows, drawFold(plural(later.flat().length, 'more line'), later)] : rows;
}

/** @type {(blocks: Block[]) => HTMLElement} */
const table = (blocks) => el('table', 'code', el('tbody', {}, ...drawBlocks(blocks)));

/** @type {(lines: import('./lines.js').Line[]) => HTMLElement} */
export const drawLines = (lines) => table(lines.map((line) => ({ line })));

/**
 * @param {Row[]} rows
 * @returns {HTMLElement}
 */
export function drawDiff(rows) {
  /** @type {Block[]} */
  const blocks = [];
  for (let at = 0; at < rows.length; ) {
    let end = at;
    while (end < rows.length && !rows[end].sign) end++;
    const [from, to] = [at === 0 ? 0 : at + CONTEXT, end === rows.length ? end : end - CONTEXT];
    if (to - from > CONTEXT) blocks.push(...rows.slice(at, from), rows.slice(from, to), ...rows.slice(to, end + 1));
    else blocks.push(...rows.slice(at, end + 1));
    at = end + 1;
  }
  return table(blocks);
}
