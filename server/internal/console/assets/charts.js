// Four small charts, drawn from the samples of INFO.

import { el, setText, svg } from './dom.js';
import { count, size, span } from './format.js';
import { server } from './server.js';
import { empty } from './states.js';

/** @typedef {import('./server.js').Info} Info */
/**
 * @typedef {object} Measure
 * @property {string} title
 * @property {(info: Info, before: Info | undefined) => number} read NaN if there is no figure.
 * @property {(value: number) => string} format
 * @property {(info: Info) => string} caption
 * @property {number} [top] The top of the scale, if it is fixed.
 */

/** @type {(info: Info, before: Info | undefined, name: string) => number} */
const gain = (info, before, name) => Math.max(Number(info[name]) - Number(before?.[name]), 0);

/** @type {(ratio: number) => string} */
const percent = (ratio) => `${Number((100 * ratio).toFixed(1))}%`;

/** @type {Measure[]} */
const MEASURES = [
  {
    title: 'Operations',
    read(info, before) {
      if (!before) return Number(info.instantaneous_ops_per_sec);
      return (1e6 * gain(info, before, 'total_commands_processed')) / gain(info, before, 'server_time_usec');
    },
    format: (rate) => `${count(rate)}/s`,
    caption: (info) => `${count(Number(info.total_commands_processed))} in all`,
  },
  {
    title: 'Hit ratio',
    read(info, before) {
      const hits = gain(info, before, 'keyspace_hits');
      return hits / (hits + gain(info, before, 'keyspace_misses'));
    },
    format: percent,
    caption(info) {
      const reads = Number(info.keyspace_hits) + Number(info.keyspace_misses);
      return reads ? `${percent(Number(info.keyspace_hits) / reads)} overall` : 'no reads yet';
    },
    top: 1,
  },
  {
    title: 'Memory',
    read: (info) => Number(info.used_memory),
    format: size,
    caption: (info) => (info.maxmemory === '0' ? 'no limit' : `of ${size(Number(info.maxmemory))}`),
  },
  {
    title: 'History window',
    read: (info) => Number(info.history_window_seconds),
    format: span,
    caption(info) {
      const expected = Number(info.history_expected_window_seconds);
      return !info.history_horizon ? 'history is off' : expected ? `${span(expected, 1)} at this rate` : 'no limit';
    },
  },
];

/** @type {(measure: Measure, signal: AbortSignal) => HTMLElement} */
function chart({ title, read, format, caption, top }, signal) {
  const [figure, below] = [el('strong'), el('span', 'muted')];
  const [area, line, cursor] = ['area', 'line', 'cursor'].map((name) => svg('path', { class: name }));
  const plot = svg('svg', { viewBox: '0 0 100 40', preserveAspectRatio: 'none', role: 'img' });
  plot.append(area, line, cursor);
  /** @type {number | null} Where the pointer is, from 0 to 100. */
  let pointer = null;

  const draw = () => {
    const { samples, info } = server;
    /** @type {(sample: Info) => number} */
    const age = (sample) => gain(info, sample, 'server_time_usec') / 1e6;
    const period = Math.max(age(samples[0]), 1);
    const points = samples
      .map((sample, i) => ({ x: 100 - (100 * age(sample)) / period, age: age(sample), value: read(sample, samples[i - 1]) }))
      .filter(({ value }) => Number.isFinite(value));
    if (points.length === 1) points.unshift({ ...points[0], x: 0 });
    const peak = Math.max(...points.map(({ value }) => value), 0);
    const path = points.map(({ x, value }) => `${x.toFixed(2)},${(36 - (34 * value) / (top ?? (1.25 * peak || 1))).toFixed(2)}`).join(' ');
    line.setAttribute('d', path && `M${path}`);
    area.setAttribute('d', path && `M${points[0].x},40 ${path} V40Z`);
    plot.ariaLabel = `${title} over the last ${span(period)}, at most ${format(peak)}`;
    const picked = pointer === null ? undefined : points.find(({ x }) => x >= (pointer ?? 0));
    cursor.setAttribute('d', picked ? `M${picked.x},0V40` : '');
    const shown = picked ?? points.findLast((point) => point.age < 10);
    setText(figure, shown ? format(shown.value) : '–');
    setText(below, picked ? `${span(picked.age)} ago` : caption(info));
  };

  plot.addEventListener('pointermove', ({ clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    pointer = (100 * (clientX - left)) / width;
    draw();
  });
  plot.addEventListener('pointerleave', () => ((pointer = null), draw()));
  server.addEventListener('poll', () => server.mayInfo && draw(), { signal });
  draw();
  return el('figure', 'panel chart', el('figcaption', {}, title), figure, below, plot);
}

/** @type {(signal: AbortSignal) => HTMLElement} */
export const charts = (signal) => (server.mayInfo
  ? el('div', 'charts', ...MEASURES.map((measure) => chart(measure, signal)))
  : el('div', 'panel', empty('No charts for this user', 'They come from INFO, which this user may not run.')));
