// A chart of stacked bars over time, on which a window is selected by dragging or with the keyboard.

import { el, fill, svg } from './dom.js';
import { clip, count, plural, span } from './format.js';
import { MILLISECOND } from './selection.js';
import { fromNanos, secondsBetween, toNanos } from './time.js';

/** @typedef {import('./selection.js').Period} Period */
/** @typedef {{name: string, colour: string, counts: number[]}} Series The colour is a class. */

export const BARS = 60;
const HEIGHT = 100;

/** @type {(peak: number) => number} A round number that is no lower, and has a whole half. */
function scaleFor(peak) {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 10)) - 1);
  return peak <= 10 ? 10 : power * ([12, 16, 20, 30, 40, 50, 60, 80].find((n) => n * power >= peak) ?? 100);
}

export class StackedChart {
  #period;
  #series;
  /** @type {Period | null} */
  #selected = null;
  /** @type {{anchor: number, head: number} | null} The bars under the pointer or the keyboard's cursor. */
  #cursor = null;
  #dragging = false;
  #band = el('div', 'band');
  #cursorBand = el('div', 'band cursor');
  #readout = el('p', { class: 'readout', 'aria-live': 'polite' });
  /** @type {SVGElement[]} One for each series. */
  #paths;
  node;

  /**
   * @param {Period} period
   * @param {Series[]} series From the bottom up.
   * @param {(window: Period) => void} select
   */
  constructor(period, series, select) {
    this.#period = period;
    this.#series = series;
    const totals = Array.from({ length: BARS }, (_, bar) => series.reduce((sum, { counts }) => sum + counts[bar], 0));
    const peak = Math.max(...totals);
    const top = scaleFor(peak);
    this.#paths = this.#drawBars(top);
    const bars = svg('svg', { viewBox: `0 0 ${BARS} ${HEIGHT}`, preserveAspectRatio: 'none', 'aria-hidden': 'true' });
    bars.append(svg('path', { class: 'grid', d: `M0,0H${BARS}M0,${HEIGHT / 2}H${BARS}` }), ...this.#paths);
    const plot = el('div', {
      class: 'plot', tabindex: '0', role: 'application',
      'aria-label': `Writes over time, at most ${count(peak)} in a bar. The arrow keys move, Shift extends, and Enter selects.`,
    }, this.#band, bars, this.#cursorBand);
    this.#listen(plot, totals.indexOf(peak), select);
    this.node = el('figure', 'stacked',
      el('div', { class: 'y-axis', 'aria-hidden': 'true' }, ...[top, top / 2, 0].map((n) => el('span', {}, count(n)))), plot,
      el('div', 'x-axis', ...[0, 1, 2, 3, 4].map((quarter) => el('span', {}, this.#clock(this.#edge((BARS * quarter) / 4))))),
      this.#readout);
    this.#draw();
  }

  /**
   * @param {Period | null} selected
   * @param {Series | undefined} chosen The other series are dimmed.
   * @returns {void}
   */
  mark(selected, chosen) {
    this.#selected = selected;
    for (const [i, path] of this.#paths.entries()) path.classList.toggle('dimmed', chosen !== undefined && chosen !== this.#series[i]);
    this.#draw();
  }

  /**
   * @param {number} top
   * @returns {SVGElement[]}
   */
  #drawBars(top) {
    const heights = Array.from({ length: BARS }, () => 0);
    return this.#series.map(({ colour, counts }) => svg('path', {
      class: `bars ${colour}`,
      d: counts.map((n, bar) => {
        const height = Math.max((HEIGHT * n) / top, 0.6); // a single write stays visible beside a spike
        return n ? `M${bar + 0.08},${HEIGHT - (heights[bar] += height)}h.84v${height}h-.84Z` : '';
      }).join(''),
    }));
  }

  /**
   * @param {HTMLElement} plot
   * @param {number} tallest The bar at which the keyboard's cursor starts.
   * @param {(window: Period) => void} select
   * @returns {void}
   */
  #listen(plot, tallest, select) {
    /** @type {(bar: number, extend: boolean) => void} */
    const move = (bar, extend) => {
      const head = Math.min(Math.max(bar, 0), BARS - 1);
      this.#cursor = { anchor: extend && this.#cursor ? this.#cursor.anchor : head, head };
      this.#draw();
    };
    /** @type {(event: PointerEvent) => number} */
    const barAt = ({ clientX }) => Math.floor((BARS * (clientX - plot.getBoundingClientRect().left)) / plot.clientWidth);
    const leave = () => ((this.#cursor = null), (this.#dragging = false), this.#draw());
    const finish = () => {
      const bars = this.#bars();
      leave();
      if (bars) select(this.#window(...bars));
    };
    plot.addEventListener('pointerdown', (event) => {
      if (event.button !== 0) return;
      plot.setPointerCapture(event.pointerId);
      this.#dragging = true;
      move(barAt(event), false);
    });
    plot.addEventListener('pointermove', (event) => move(barAt(event), this.#dragging));
    plot.addEventListener('pointerup', () => this.#dragging && finish());
    for (const type of ['pointerleave', 'pointercancel', 'blur']) plot.addEventListener(type, leave);
    plot.addEventListener('focus', () => this.#cursor || move(tallest, false));
    plot.addEventListener('keydown', (event) => {
      const head = this.#cursor?.head ?? tallest;
      const bar = { ArrowLeft: head - 1, ArrowRight: head + 1, Home: 0, End: BARS - 1 }[event.key];
      if (bar !== undefined) move(bar, event.shiftKey);
      else if (event.key === 'Enter') finish();
      else if (event.key === 'Escape') leave();
      else return;
      event.preventDefault();
    });
  }

  /** @returns {[number, number] | null} The first bar under the cursor, and the one after the last. */
  #bars() {
    const cursor = this.#cursor;
    return cursor && [Math.min(cursor.anchor, cursor.head), Math.max(cursor.anchor, cursor.head) + 1];
  }

  /** @type {(bar: number) => bigint} When a bar starts. */
  #edge = (bar) => {
    const [from, to] = [toNanos(this.#period.from), toNanos(this.#period.to)];
    return from + ((to - from) * BigInt(bar)) / BigInt(BARS);
  };

  /**
   * The times of some bars, rounded outwards to the millisecond so that they are short and lose no write.
   * @type {(first: number, end: number) => Period}
   */
  #window = (first, end) => {
    const from = fromNanos((this.#edge(first) / MILLISECOND) * MILLISECOND);
    const to = fromNanos((this.#edge(end) / MILLISECOND + 1n) * MILLISECOND);
    return { from: from < this.#period.from ? this.#period.from : from, to: to > this.#period.to ? this.#period.to : to };
  };

  /** @type {(nanos: bigint) => string} A time, with the digits that tell the bars apart. */
  #clock = (nanos) => {
    const seconds = secondsBetween(this.#period.from, this.#period.to);
    return fromNanos(nanos).slice(seconds < 43200 ? 11 : 5, seconds < BARS ? 23 : seconds < 3600 ? 19 : 16).replace('T', ' ');
  };

  /** @returns {void} */
  #draw() {
    const { from, to } = this.#period;
    const seconds = secondsBetween(from, to);
    const bars = this.#bars();
    const selected = this.#selected && [this.#selected.from, this.#selected.to].map((time) => secondsBetween(from, time) / seconds);
    placeBand(this.#band, selected);
    placeBand(this.#cursorBand, bars && bars.map((bar) => bar / BARS));
    if (!bars) {
      const bar = seconds < BARS ? `${Number(((1000 * seconds) / BARS).toPrecision(2))}ms` : span(Math.round(seconds / BARS));
      return fill(this.#readout, `Each bar is ${bar}. Drag over a spike to select it.`);
    }
    const sums = this.#series.map((series) => ({ ...series, sum: series.counts.slice(...bars).reduce((a, b) => a + b, 0) }))
      .filter(({ sum }) => sum > 0).sort((a, b) => b.sum - a.sum);
    fill(this.#readout, `${bars.map((bar) => this.#clock(this.#edge(bar))).join(' to ')}: `,
      el('b', {}, plural(sums.reduce((all, { sum }) => all + sum, 0), 'write')),
      ...sums.slice(0, 3).map(({ name, colour, sum }) => el('span', {}, el('i', `swatch ${colour}`), `${clip(name, 40)} ${count(sum)}`)));
  }
}

/**
 * @param {HTMLElement} band
 * @param {number[] | null} edges Its start and end, as fractions of the chart's width.
 * @returns {void}
 */
function placeBand(band, edges) {
  band.hidden = !edges || edges[0] > 1 || edges[1] < 0;
  if (edges) band.style.insetInline = `${100 * Math.max(edges[0], 0)}% ${100 * Math.max(1 - edges[1], 0)}%`;
}
